//go:build realtime

package history

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// larger is home with a room added before the others.
const larger = `
name: home
period: 50ms
clock: wall
model: {states: [shed, hall, attic], A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], Q: 0.001, x0: 18, P0: 25}
sensors:
  - {id: shed, C: [1, 0, 0], R: 0.01}
  - {id: hall, C: [0, 1, 0], R: 0.01}
  - {id: attic, C: [0, 0, 1], R: 0.01}
links: path
`

// nextEstimate is the next that a node publishes.
func nextEstimate(t *testing.T, url, node string) (e wire.Estimate) {
	t.Helper()
	conn, err := nats.Connect(url)
	natstest.Must(t, err)
	defer conn.Close()
	sub, err := conn.SubscribeSync(wire.Subjects("home").Estimate(node))
	natstest.Must(t, err)
	msg, err := sub.NextMsg(natstest.Patience)
	natstest.Must(t, err)
	natstest.Must(t, new(wire.Decoder).Estimate(msg.Data, &e))
	return e
}

// wantAtticKept checks the last state of a node. Its variance must have grown by Q on each tick
// since the attic was last read. The checkpoint may be up to two seconds older than that.
func wantAtticKept(t *testing.T, url, node string, lastRead time.Time) {
	t.Helper()
	const q, period = 0.001, 0.05
	e := nextEstimate(t, url, node)
	x, variance := e.X[len(e.X)-1], e.Var[len(e.X)-1]
	grown := q * (e.T - float64(lastRead.UnixMilli())/1000) / period
	if math.Abs(x-rooms["attic"]) > 0.4 || variance < grown-2*q || variance > grown+0.01+q*2/period || e.Status == wire.OK {
		t.Errorf("%s is %s, and has the attic at %.4g with a variance of %.4g; it has grown by %.4g", node, e.Status, x, variance, grown)
	}
}

// Two thermometers share the hall. The newcomer has no device, so all that it knows is from them.
func TestANewcomerAndARestartedNodeHaveTheLearnedNoise(t *testing.T) {
	const learning = `{name: home, period: 20ms, clock: wall, links: path, estimator: {learn: true}, model: {states: [hall], A: 1, Q: 1, x0: 18, P0: 25},
  sensors: [{id: a, C: 1, R: 4}, {id: b, C: 1, R: 4}]}`
	_, url := proctest.Broker(t)
	conn, err := nats.Connect(url)
	natstest.Must(t, err)
	defer conn.Close()
	for _, id := range []string{"a", "b"} {
		go func() {
			for conn.Publish("kalmesh.home.measurement."+id, fmt.Append(nil, 21+0.1*rand.NormFloat64())) == nil {
				time.Sleep(20 * time.Millisecond)
			}
		}()
	}
	scenario, dir := natstest.File(t, learning), t.TempDir()
	start := func(flags ...string) *proctest.Process {
		return proctest.Start(t, "sensor", append(flags, "--scenario", scenario, "--nats", url, "--http=0")...)
	}
	isOK := func(p *proctest.Process, id string) bool {
		return metric(t, p, `kalmesh_sensor_status\{node="`+id+`",status="ok"\}`) == 1
	}
	wantLearned := func(p *proctest.Process, id string) {
		t.Helper()
		natstest.Await(t, id+" to show its noise", func() bool {
			return isOK(p, id) && math.Abs(metric(t, p, `kalmesh_sensor_noise_sd\{node="`+id+`",row="1"\}`)-0.1) < 0.04 &&
				metric(t, p, `kalmesh_sensor_process_noise_sd\{node="`+id+`",state="hall"\}`) < 0.1
		})
	}
	// To learn takes 64 ticks at least.
	wantSoonOK := func(id string, flags ...string) *proctest.Process {
		t.Helper()
		sub, err := conn.SubscribeSync(wire.Subjects("home").Estimate(id))
		natstest.Must(t, err)
		p := start(append(flags, "--id", id)...)
		var e wire.Estimate
		for ticks := 0; e.Status != wire.OK; ticks++ {
			msg, err := sub.NextMsg(natstest.Patience)
			natstest.Must(t, err)
			if natstest.Must(t, new(wire.Decoder).Estimate(msg.Data, &e)); ticks == 50 {
				t.Fatalf("%s is still %+v", id, e)
			}
		}
		return p
	}
	a, b := start("--id=a", "--data", dir), start("--id=b")
	wantLearned(a, "a")
	wantLearned(b, "b")
	saved := time.Now()

	t.Log("from a neighbour")
	wantSoonOK("relay", "--neighbors=b").Kill()
	b.Kill()
	b = wantSoonOK("b")
	wantLearned(b, "b")

	t.Log("from the folder, with no neighbour")
	awaitSave(t, dir, "a", saved)
	a.Kill()
	b.Kill()
	wantLearned(wantSoonOK("a", "--data", dir), "a")
}

// awaitSave waits for a checkpoint from after a given time.
func awaitSave(t *testing.T, dir, id string, after time.Time) {
	t.Helper()
	natstest.Await(t, "a checkpoint", func() bool {
		text, _ := os.ReadFile(filepath.Join(dir, "state", id+".json"))
		var state struct{ Saved time.Time }
		return json.Unmarshal(text, &state) == nil && state.Saved.After(after)
	})
}
