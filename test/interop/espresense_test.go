//go:build interop

package interop

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

// The example runs five times as fast as in a house, and one of its nodes goes bad.
func TestTheESPresenseExample(t *testing.T) {
	rooms := map[string][2]float64{"kitchen": {0, 0}, "lounge": {10, 0}, "office": {10, 8}, "bedroom": {0, 8}}
	places := map[string][2]float64{"irk:9f3a": {2, 6}, "Ann's phone.2": {8, 2}, "=cat,<b>*": {6, 6}}
	b, data := startHouseBroker(t), t.TempDir()
	example := filepath.Join(proctest.Root(t), "examples", "espresense.yaml")
	run := b.kalmesh("run", example, "--period=200ms", "--listen=0", "--http=0", "--mqtt-url", b.plainURL, "--home-assistant", "--data", data)
	b.awaitLine("kalmesh/house/bridge", "online")
	random, stuck := rand.New(rand.NewPCG(3, 3)), make(chan struct{})
	b.play(func() (messages [][2]string) {
		for id, at := range places {
			for room, node := range rooms {
				distance := math.Hypot(math.Hypot(at[0]-node[0], at[1]-node[1]), 1) + 0.7*random.NormFloat64()
				select {
				case <-stuck:
					if room == "office" {
						distance = 3.33
					}
				default:
				}
				messages = append(messages, [2]string{
					"espresense/devices/" + id + "/" + room,
					fmt.Sprintf(`{"mac":"5a1f02c4d9e7","id":%q,"rssi@1m":-65,"rssi":-78,"raw":4.1,"distance":%.2f,"int":310}`, id, distance),
				})
			}
		}
		return append(messages, [2]string{"espresense/rooms/kitchen/telemetry", `{"uptime":4000,"freeHeap":90000}`})
	})

	subscriber := b.subscribe("kalmesh/house/json/#")
	natstest.Await(t, "every node and the observer to place each target within a metre", func() bool {
		time.Sleep(100 * time.Millisecond) // parsing them all is slow
		placed := map[[2]string]int{}
		for line := range strings.Lines(subscriber.Stdout.String()) {
			var e struct {
				jsonEstimate
				Target string
			}
			if json.Unmarshal([]byte(line), &e) == nil && e.Status == "ok" && math.Hypot(e.Values["x"]-places[e.Target][0], e.Values["y"]-places[e.Target][1]) < 1 {
				placed[[2]string{e.Node, e.Target}]++
			}
		}
		steady := 0
		for _, ticks := range placed {
			steady += min(ticks/15, 1)
		}
		return steady == (len(rooms)+1)*len(places)
	})
	b.awaitLine("homeassistant/#", `"name":"Ann's phone.2 x"`)
	b.awaitLine("kalmesh/house/health/office", "ok")
	watch := proctest.Start(t, "kalmesh", "watch", "--nats", run.Await(`nats://[\d.:]+`), "--target", "Ann's phone.2", "--count=8").Succeed()
	if strings.Count(watch, "Ann's phone.2") != 8 {
		t.Errorf("watch printed:\n%s", watch)
	}

	close(stuck)
	b.awaitLine("kalmesh/house/health/office", "stuck")
	if summary := run.Signal(os.Interrupt).Succeed(); !strings.Contains(summary, "and 3 targets") || strings.Contains(run.Stderr.String(), "it left") {
		t.Errorf("run printed:\n%s%s", summary, &run.Stderr)
	}
	rows, err := csv.NewReader(strings.NewReader(proctest.Start(t, "kalmesh", "export", data).Succeed())).ReadAll()
	natstest.Must(t, err)
	var last []string
	for _, row := range rows[len(rows)-len(places):] {
		last = append(last, row[1]+" "+row[len(row)-1])
	}
	if got, want := strings.Join(last, "|"), "'=cat,<b>* office:stuck|Ann's phone.2 office:stuck|irk:9f3a office:stuck"; got != want {
		t.Errorf("the history ends with %s, want %s", got, want)
	}
}
