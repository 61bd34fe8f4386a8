//go:build unix && realtime

package process

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

func TestSpoiledSensorsAreNamedWhereverAUserLooks(t *testing.T) {
	file := "name: tank\nperiod: 25ms\njson_stream: true\nmodel: {A: 1, Q: 0.01}\nlinks: ring\nsensors:\n"
	for _, id := range "abcdefghi" {
		file += fmt.Sprintf("  - {id: %c, C: 1, R: 1}\n", id)
	}
	schedule := natstest.File(t, `[{tick: 60, stick: a}, {tick: 100, offset: c, by: -6}, {tick: 140, noisy: e, by: 5}, {tick: 140, drift: g, by: 0.05}]`)
	dir := t.TempDir()
	table, data := filepath.Join(dir, "table.csv"), filepath.Join(dir, "data")
	run := proctest.Start(t, "kalmesh", "run", natstest.File(t, file), "--faults", schedule, "--table", table, "--data", data, "--http=0", "--listen=0")
	page, url := run.Await(`dashboard (http://\S+)`), run.Await(`nats://[\d.:]+`)
	const spelled = "a:stuck c:offset e:noisy g:drift"
	sentences := []string{"sensor a is stuck", "sensor c has an offset", "sensor e is noisy", "sensor g is drifting"}

	watch := proctest.Start(t, "kalmesh", "watch", "--nats", url, "--node=b")
	watch.Await("faulty " + spelled)
	conn, err := nats.Connect(url)
	natstest.Must(t, err)
	defer conn.Close()
	var stream natstest.Log
	_, err = conn.Subscribe("kalmesh.tank.json.h", func(m *nats.Msg) { _, _ = stream.Write(m.Data) })
	natstest.Must(t, err)
	stream.Await(t, `"faulty":{"a":"stuck","c":"offset","e":"noisy","g":"drift"}`)

	for route, pattern := range map[string]string{
		"/metrics":      `(?s)sensor_faulty{kind="drift",node="g"} 1.*"noisy",node="e".*"offset",node="c".*"stuck",node="a"`,
		"/api/snapshot": strings.Join(sentences[:2], ".*") + ".*" + sentences[3], // the timeline
	} {
		awaitPage(t, page+route, pattern)
	}
	run.Await(strings.Join(sentences, "\n")) // the live table

	_, summary, _ := strings.Cut(run.Signal(os.Interrupt).Succeed(), "On the last tick:")
	if !strings.HasPrefix(summary, "\n  "+strings.Join(sentences, "\n  ")) {
		t.Errorf("the summary ends with %s", summary)
	}
	for what, rows := range map[string]string{"table": readFile(t, table), "history": proctest.Start(t, "kalmesh", "export", data).Succeed()} {
		if healthy := regexp.MustCompile(`[bdfhi]:\w`).FindString(rows); !strings.HasSuffix(rows, ","+spelled+"\n") || healthy != "" {
			t.Errorf("the %s names %q, and ends with %s", what, healthy, rows[len(rows)-200:])
		}
	}
}

func awaitPage(t *testing.T, url, pattern string) {
	t.Helper()
	natstest.Await(t, url+" to match "+pattern, func() bool {
		response, err := http.Get(url)
		natstest.Must(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		return err == nil && regexp.MustCompile(pattern).Match(body)
	})
}

func TestEachProgramsMetricsNameAStuckSensor(t *testing.T) {
	sc := natstest.File(t, `
period: 20ms
model: {A: 1, Q: 0.01}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: c, C: 1, R: auto}]
links: path`)
	var log strings.Builder
	log.WriteString("a,b,c\n")
	random := rand.New(rand.NewPCG(5, 5))
	for k := range 3000 {
		a := random.NormFloat64()
		if k >= 100 {
			a = 0.75
		}
		fmt.Fprintf(&log, "%.4f,%.4f,%.4f\n", a, random.NormFloat64(), 2.5*random.NormFloat64())
	}
	_, url := proctest.Broker(t)
	serve := func(program string, args ...string) string {
		return proctest.Start(t, program, append(args, "--scenario", sc, "--nats", url, "--http=0")...).Await(`http://[\d.:]+`) + "/metrics"
	}
	observer, sensors := serve("observer"), []string{serve("sensor", "--id=a"), serve("sensor", "--id=b"), serve("sensor", "--id=c")}
	serve("plant", "--measurements", natstest.File(t, log.String()))
	for _, metrics := range sensors {
		awaitPage(t, metrics, `kalmesh_sensor_faulty{kind="stuck",node="\w",sensor="a"} 1`)
	}
	awaitPage(t, observer, `(?s)noise_sd{node="c",part="white",row="1"} 2\.[2-7].*sensor_faulty{kind="stuck",node="a"} 1`)
}
