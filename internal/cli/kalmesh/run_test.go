package kalmesh

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

// shed's one state is a random walk about 20 °C.
const shed = `
name: shed
period: 1m
model: {A: 1, Q: 1}
sensors: [{id: a, C: 1, R: 3, offset: 20}, {id: b, C: 1, R: 3, offset: 20}, {id: c, C: 1, R: 3, offset: 20}]
links: path
outputs: [{name: "=air", C: [1], offset: 20, unit: °C}, {name: twice, C: [2]}]
`

// startRun returns what kalmesh run prints, and a function that waits for its exit status.
func startRun(ctx context.Context, args ...string) (stdout, stderr *natstest.Log, wait func() int) {
	root, code := NewCommand(), make(chan int, 1)
	stdout, stderr = new(natstest.Log), new(natstest.Log)
	root.SetArgs(append([]string{"run"}, args...))
	root.SetOut(stdout)
	root.SetErr(stderr)
	go func() { code <- cli.Execute(ctx, root) }()
	return stdout, stderr, func() int { return <-code }
}

func finishRun(t *testing.T, wantCode int, args ...string) (stdout, stderr string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), natstest.Patience)
	defer cancel()
	out, errs, wait := startRun(ctx, args...)
	if code := wait(); code != wantCode {
		t.Fatalf("%v: exit %d, want %d:\n%s%s", args, code, wantCode, out, errs)
	}
	return out.String(), errs.String()
}

func tableIn(t *testing.T, path string) [][]string {
	t.Helper()
	data, err := os.ReadFile(path)
	natstest.Must(t, err)
	rows, err := csv.NewReader(strings.NewReader(string(data))).ReadAll()
	natstest.Must(t, err)
	return rows
}

func cell(row []string, column int) float64 {
	if v, err := strconv.ParseFloat(row[column], 64); err == nil {
		return v
	}
	return math.NaN()
}

func TestRunPlaysAScheduleToTheSameBytes(t *testing.T) {
	schedule := natstest.File(t, `
- {tick: 10, stop: b}
- {tick: 20, loss: 0.3, start: b}
- {tick: 30, kill: a, mute: c}
- {tick: 33, start: a, cut: [b, c]}
- {tick: 99, mend: [b, c]}`)
	var results []string
	for range 3 {
		out, table := filepath.Join(t.TempDir(), "out.csv"), filepath.Join(t.TempDir(), "table.csv")
		summary, log := finishRun(t, 0, natstest.File(t, shed), "--ticks=60", "--faults", schedule, "--json", "--out", out, "--table", table, "--table-node=b")
		rows := tableIn(t, table)
		for _, row := range rows[1:] {
			if tick := cell(row, 0); (tick >= 10 && tick < 20) != (row[5] == "down") || (row[5] == "down") != (row[1] == "") {
				t.Fatalf("b's row is %q; it is down on ticks 10 to 19", row)
			}
		}
		if !strings.Contains(log, schedule+":6: the run ended at tick 60") {
			t.Errorf("no word of the fault that was not played:\n%s", log)
		}
		results = append(results, fmt.Sprint(summary, rows, tableIn(t, out)))
	}
	if len(slices.Compact(results)) != 1 {
		t.Error("the three runs differ")
	}
}

func TestRunWritesTheLogsTimeAndTheOutputsInItsTable(t *testing.T) {
	log, table := "time,a,b,c\n", filepath.Join(t.TempDir(), "table.csv")
	for minute := range 40 {
		if minute != 38 {
			log += fmt.Sprintf("2026-03-01 12:%02d:00,22,23,24\n", minute)
		}
	}
	finishRun(t, 0, natstest.File(t, shed+"clock: wall"), "--measurements", natstest.File(t, log), "--table", table)
	rows := tableIn(t, table)
	if got := strings.Join(rows[0], " "); got != "time '=air '=air_sd twice twice_sd status outliers faulty" || len(rows) != 41 {
		t.Fatalf("got %d rows under %s", len(rows), got)
	}
	// With Q = 1 and R = 3/3 the steady variance solves P² + P = 1. The gap adds Q.
	steady := (math.Sqrt(5) - 1) / 2
	for minute, variance := range map[int]float64{37: steady, 38: steady + 1} {
		row := rows[minute+1]
		for i, want := range []float64{23, math.Sqrt(variance), 6, 2 * math.Sqrt(variance)} {
			if row[0] != fmt.Sprintf("2026-03-01 12:%d:00", minute) || !(math.Abs(cell(row, i+1)-want) < 1e-9) {
				t.Errorf("minute %d: got %q, want %v in column %d", minute, row, want, i+1)
			}
		}
	}
}

// With the right model, the figure that needs no truth is the one that has it.
func TestMaxErrorJudgesWithAndWithoutATruth(t *testing.T) {
	sc, out := natstest.File(t, shed), filepath.Join(t.TempDir(), "out.csv")
	ratioOf := func(wantCode int, args ...string) float64 {
		t.Helper()
		var summary struct {
			Ratio float64 `json:"error_ratio"`
		}
		stdout, _ := finishRun(t, wantCode, append(args, sc, "--json", "--loss=1")...)
		natstest.Must(t, json.Unmarshal([]byte(stdout), &summary))
		return summary.Ratio
	}
	// Each node is alone, with P² + P = 3.
	want := (math.Sqrt(13) - 1) / (math.Sqrt(5) - 1)
	simulated := ratioOf(cli.ExitFailure, "--ticks=2000", "--max-error=1.8", "--out", out)

	log, noise := "a,b,c\n", rand.New(rand.NewPCG(1, 1))
	for _, row := range tableIn(t, out) {
		if row[2] == "truth" {
			read := func() float64 { return 20 + cell(row, 3) + math.Sqrt(3)*noise.NormFloat64() }
			log += fmt.Sprintf("%v,%v,%v\n", read(), read(), read())
		}
	}
	replayed := ratioOf(cli.ExitOK, "--measurements", natstest.File(t, log), "--max-error=2.4")
	if math.Abs(simulated/want-1) > 0.1 || math.Abs(replayed/want-1) > 0.1 {
		t.Errorf("got %.3f with a truth and %.3f without; want %.3f", simulated, replayed, want)
	}
	_, message := finishRun(t, cli.ExitFailure, sc, "--ticks=4", "--max-error=9", "--faults", natstest.File(t, "[{tick: 1, stop: [a, b, c]}]"))
	if !strings.Contains(message, "nothing to judge") {
		t.Errorf("with no estimates: %s", message)
	}
}

func TestRunSaysOnceWhyTheMethodChanged(t *testing.T) {
	_, log := finishRun(t, 0, natstest.File(t, shed), "--ticks=100", "--faults", natstest.File(t, "[{tick: 40, mute: a}]"))
	if strings.Count(log, "the method is forward: ") != 1 || strings.Contains(log, "new formation") {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestRunRefusesFlagsThatDoNotFit(t *testing.T) {
	sc, schedule := natstest.File(t, shed), natstest.File(t, "- {tick: 1, stop: a}\n- {tick: 2, stop: z}")
	good, table := natstest.File(t, "[]"), filepath.Join(t.TempDir(), "t.csv")
	for want, args := range map[string][]string{
		schedule + ":2: ":         {"--faults", schedule},
		"the scenario itself":     {"--table", sc},
		"fault schedule itself":   {"--faults", good, "--out", good},
		"name one file":           {"--table", table, "--out", filepath.Dir(table) + "/./t.csv"},
		`no node "z"`:             {"--table", table, "--table-node=z"},
		"add --table":             {"--table-node=a"},
		"such as 1.5":             {"--max-error=0"},
		"needs a plant":           {"--no-plant", "--faults", good},
		"two sources of readings": {"--no-plant", "--measurements", good},
		"without authentication":  {"--listen=0", "--mqtt=0.0.0.0:0"},
	} {
		if _, message := finishRun(t, cli.ExitBadInput, append(args, sc, "--ticks=5")...); !strings.Contains(message, want) {
			t.Errorf("%v: got %q, want %q", args, message, want)
		}
	}
}

func TestRunTakesDevicesWhereTheScenarioHasSources(t *testing.T) {
	sc := natstest.File(t, `
name: home
period: 20ms
model: {states: [air], A: 1, Q: 1}
sensors: [{id: a, C: 1, R: 0.01, source: {subject: porch, field: temperature}}]`)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	table := filepath.Join(t.TempDir(), "table.csv")
	stdout, stderr, wait := startRun(ctx, sc, "--http=0", "--listen=0", "--table", table)
	stderr.Await(t, "Ctrl-C stops")
	conn, err := nats.Connect(regexp.MustCompile(`nats://\S+`).FindString(stderr.String()))
	natstest.Must(t, err)
	defer conn.Close()
	natstest.Await(t, "the reading in the live table", func() bool {
		natstest.Must(t, conn.Publish("porch", []byte(`{"temperature": 21.5}`)))
		return regexp.MustCompile(`air +21\.5`).MatchString(stdout.String())
	})
	cancel()
	if code := wait(); code != cli.ExitOK || !strings.Contains(stdout.String(), "against the central filter") {
		t.Fatalf("exit %d:\n%s%s", code, stdout, stderr)
	}
	rows := tableIn(t, table)
	last := rows[len(rows)-1]
	if when, err := time.Parse(time.RFC3339, last[0]); err != nil || time.Since(when).Abs() > time.Hour || math.Abs(cell(last, 1)-21.5) > 0.01 {
		t.Errorf("the table ends with %q", last)
	}
	if summary, _ := finishRun(t, 0, sc, "--ticks=5"); !strings.Contains(summary, "against the truth") {
		t.Errorf("--ticks did not simulate:\n%s", summary)
	}
}

func TestASlowJobSaysSoAndIsAbandonedOnASignal(t *testing.T) {
	var shown natstest.Log
	ctx, cancel := context.WithCancel(t.Context())
	never, ended := make(chan int), make(chan error)
	defer close(never)
	go func() {
		_, err := await(ctx, &screen{errs: &shown}, "designing the filter", func() (int, error) { return <-never, nil })
		ended <- err
	}()
	shown.Await(t, "designing the filter: ")
	if cancel(); !errors.Is(<-ended, context.Canceled) {
		t.Error("the job's result was made up")
	}
}
