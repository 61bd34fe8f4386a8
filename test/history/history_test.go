//go:build realtime

// Package history tests what a real kalmesh run keeps with --data.
package history

import (
	"database/sql"
	"encoding/csv"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	_ "modernc.org/sqlite"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

func TestMain(m *testing.M) { proctest.Main(m) }

var (
	kills = flag.Int("kills", 3, "how often to kill the run")
	seed  = flag.Uint64("seed", 1, "of the moments at which it is killed")
)

const home = `
name: home
period: 50ms
clock: wall
model: {states: [hall, attic], A: [[1, 0], [0, 1]], Q: 0.001, x0: 18, P0: 25}
sensors:
  - {id: hall, C: [1, 0], R: 0.01}
  - {id: attic, C: [0, 1], R: 0.01}
links: path
`

var rooms = map[string]float64{"hall": 21, "attic": 12}

func runArgs(scenario, dir string, more ...string) []string {
	return append([]string{"run", scenario, "--no-plant", "--http=0", "--listen=0", "--data", dir}, more...)
}

// feed has each room's thermometer but the silent ones send 20 readings a second, until the
// test ends or stop is called.
func feed(t *testing.T, run *proctest.Process, silent ...string) (stop func()) {
	t.Helper()
	conn, err := nats.Connect(run.Await(`NATS (nats://\S+)`), nats.NoReconnect())
	natstest.Must(t, err)
	t.Cleanup(conn.Close)
	for id, value := range rooms {
		go func() {
			for !slices.Contains(silent, id) && conn.Publish("kalmesh.home.measurement."+id, fmt.Append(nil, value+0.1*rand.NormFloat64())) == nil {
				time.Sleep(50 * time.Millisecond)
			}
		}()
	}
	return conn.Close
}

func parse(t *testing.T, text string) [][]string {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	natstest.Must(t, err)
	return rows
}

func kalmesh(t *testing.T, args ...string) string {
	t.Helper()
	return proctest.Start(t, "kalmesh", args...).Succeed()
}

func metric(t *testing.T, run *proctest.Process, name string) float64 {
	t.Helper()
	response, err := http.Get(run.Await(`(http://\S+)`) + "/metrics")
	natstest.Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	natstest.Must(t, err)
	value := math.NaN()
	if match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindSubmatch(text); match != nil {
		value, _ = strconv.ParseFloat(string(match[1]), 64)
	}
	return value
}

func awaitTicks(t *testing.T, run *proctest.Process, ticks float64) {
	t.Helper()
	natstest.Await(t, "a tick", func() bool { return metric(t, run, "kalmesh_observer_tick") > 0 })
	end := metric(t, run, "kalmesh_observer_tick") + ticks
	natstest.Await(t, "more ticks", func() bool { return metric(t, run, "kalmesh_observer_tick") >= end })
}

// Every third life ends during the start, when the file is made or recovered. The others
// last longer than what may be lost, so that the check can fail. The attic is read only
// before the first of them, and half-way through the scenario gains a room.
func TestAKillLosesAtMostTwoSeconds(t *testing.T) {
	const mayLose = 2 * time.Second
	scenario, dir, random := natstest.File(t, home), t.TempDir(), rand.New(rand.NewPCG(*seed, 0))
	var losses []time.Duration
	kept := 0
	first := proctest.Start(t, "kalmesh", runArgs(scenario, dir)...)
	feed(t, first)
	natstest.Await(t, "the attic to be read", func() bool { return metric(t, first, `kalmesh_observer_output\{name="attic",unit=""\}`) < 13 })
	awaitSave(t, dir, "observer", time.Now())
	atticRead := time.Now()
	first.Kill()
	for life := range *kills {
		if life > *kills/2 {
			scenario = natstest.File(t, larger)
		}
		run := proctest.Start(t, "kalmesh", runArgs(scenario, dir)...)
		early, stop := life%3 == 0, func() {}
		if early {
			time.Sleep(time.Duration(random.Float64() * float64(100*time.Millisecond)))
		} else {
			stop = feed(t, run, "attic")
			wantAtticKept(t, run.Await(`NATS (nats://\S+)`), "hall", atticRead)
			time.Sleep(mayLose + time.Duration(random.Float64()*float64(time.Second)))
		}
		killed := time.Now()
		run.Kill()
		stop()
		if said := run.Stderr.String(); strings.Contains(said, "history") || strings.Contains(said, "--data") || strings.Contains(said, "saved state is not used") {
			t.Fatalf("life %d: %s", life, said)
		}
		if early {
			continue
		}
		estimates, readings := parse(t, kalmesh(t, "export", dir)), parse(t, kalmesh(t, "export", dir, "--readings"))
		for _, rows := range [][][]string{estimates, readings} {
			newest, err := time.Parse(time.RFC3339, rows[len(rows)-1][0])
			natstest.Must(t, err)
			losses = append(losses, killed.Sub(newest))
		}
		if len(readings) <= kept {
			t.Fatalf("life %d: %d readings after %d", life, len(readings), kept)
		}
		kept = len(readings)
	}
	slices.Sort(losses)
	t.Logf("%d kills lost %v in the median, and %v at worst", *kills, losses[len(losses)/2], slices.Max(losses))
	if slices.Max(losses) > mayLose {
		t.Errorf("over %v were lost", mayLose)
	}

	db, err := sql.Open("sqlite", filepath.Join(dir, "history.sqlite"))
	natstest.Must(t, err)
	defer db.Close()
	var integrity string
	var unrolled int
	natstest.Must(t, db.QueryRow("SELECT integrity_check, (SELECT count(*) FROM samples) - (SELECT sum(count) FROM rollups WHERE width = 60) FROM pragma_integrity_check").
		Scan(&integrity, &unrolled))
	if integrity != "ok" || unrolled != 0 {
		t.Errorf("SQLite says %q, and the roll-ups lack %d samples", integrity, unrolled)
	}
}

func TestExportsOfARunningNetworkAndARestart(t *testing.T) {
	scenario, dir := natstest.File(t, home), t.TempDir()
	table, log := filepath.Join(dir, "table.csv"), filepath.Join(dir, "log.csv")
	run := proctest.Start(t, "kalmesh", runArgs(scenario, dir, "--table", table)...)
	feed(t, run)
	awaitTicks(t, run, 40)

	t.Log("the readings replay")
	kalmesh(t, "export", dir, "--readings", "--from", "1h", "-o", log)
	replayed := filepath.Join(dir, "replayed.csv")
	kalmesh(t, "run", scenario, "--measurements", log, "--table", replayed)
	for _, text := range []string{kalmesh(t, "smooth", scenario, "--measurements", log), read(t, replayed)} {
		rows := parse(t, text)
		for column, room := range map[int]string{1: "hall", 3: "attic"} {
			if value, err := strconv.ParseFloat(rows[len(rows)-1][column], 64); err != nil || math.Abs(value-rooms[room]) > 0.5 || len(rows) < 15 {
				t.Errorf("%s from the exported log:\n%s", room, text)
			}
		}
	}

	t.Log("a second process may not take the folder")
	if second := proctest.Start(t, "kalmesh", runArgs(scenario, dir)...); second.Wait() != 2 || !strings.Contains(second.Stderr.String(), "another process") {
		t.Errorf("it said %q", second.Stderr.String())
	}

	t.Log("a restart goes on with the table and the history")
	run.Signal(os.Interrupt).Succeed()
	first := read(t, table)
	run = proctest.Start(t, "kalmesh", runArgs(scenario, dir, "--table", table)...)
	awaitTicks(t, run, 5)
	run.Signal(os.Interrupt).Succeed()
	both := read(t, table)
	if !strings.HasPrefix(both, first) || both == first {
		t.Errorf("the table was\n%s\nand is\n%s", first, both)
	}
	written, exported := parse(t, both), parse(t, kalmesh(t, "export", dir))
	if !slices.EqualFunc(written, exported, func(a, b []string) bool { return slices.Equal(a[1:], b[1:]) }) {
		t.Errorf("--table has %q\nand export %q", written, exported)
	}
}

func TestANodeAndTheObserverShareAFolder(t *testing.T) {
	_, url := proctest.Broker(t)
	dir := t.TempDir()
	flags := []string{"--scenario", natstest.File(t, home), "--nats", url, "--data", dir, "--http=0"}
	sensorFlags := append([]string{"--id=hall"}, flags...)
	observer, sensor := proctest.Start(t, "observer", flags...), proctest.Start(t, "sensor", sensorFlags...)
	natstest.Await(t, "both to say that no reading shows the attic", func() bool {
		return metric(t, sensor, `kalmesh_sensor_unseen\{name="attic",node="hall"\}`) == 1 &&
			metric(t, sensor, `kalmesh_sensor_cause\{cause="unseen",node="hall"\}`) == 1 &&
			metric(t, observer, `kalmesh_observer_unseen\{name="attic"\}`) == 1
	})
	if second := proctest.Start(t, "sensor", sensorFlags...); second.Wait() != 2 || !strings.Contains(second.Stderr.String(), `keeps the state of "hall"`) {
		t.Errorf("a second process for the node said %q", second.Stderr.String())
	}
	observer.Signal(os.Interrupt).Succeed()
	if table := kalmesh(t, "export", dir); !strings.HasSuffix(table, ",degraded,,\n") {
		t.Errorf("the history has:\n%s", table)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	natstest.Must(t, err)
	return string(text)
}

func TestAFullDiskCostsNoEstimate(t *testing.T) {
	limited := append([]string{"-c", `ulimit -f 128 && exec "$@"`, "sh", proctest.Path(t, "kalmesh")}, runArgs(natstest.File(t, home), t.TempDir())...)
	run := proctest.StartCommand(t, exec.Command("sh", limited...))
	feed(t, run)
	run.Await("warning: the history cannot be written")
	awaitTicks(t, run, 30)
	if ok, hall := metric(t, run, "kalmesh_observer_history_ok"), metric(t, run, `kalmesh_observer_output\{name="hall",unit=""\}`); ok != 0 || !(math.Abs(hall-21) < 0.5) {
		t.Errorf("history_ok is %v, and the hall %v", ok, hall)
	}
	run.Signal(os.Interrupt).Succeed()
}

func TestOutputInAFileHasChangesOnly(t *testing.T) {
	run := proctest.Start(t, "kalmesh", "run", "track9", "--period=20ms", "--http=0", "--listen=0")
	run.Await(`s9 +ok`)
	awaitTicks(t, run, 60)
	before := run.Stdout.String()
	awaitTicks(t, run, 110)
	if after := run.Stdout.String(); after != before {
		t.Errorf("nothing changed, and it printed:\n%s", after[len(before):])
	}
}
