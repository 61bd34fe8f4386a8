//go:build unix && realtime

package process

import (
	"fmt"
	"io"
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
		natstest.Await(t, route+" to match "+pattern, func() bool {
			response, err := http.Get(page + route)
			natstest.Must(t, err)
			defer response.Body.Close()
			body, err := io.ReadAll(response.Body)
			return err == nil && regexp.MustCompile(pattern).Match(body)
		})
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
