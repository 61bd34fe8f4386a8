package actor_test

import (
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/actor"
)

const fixes = `
name: fixes
model: {A: 1, Q: 1, P0: 4}
estimator: {gate: 5}
sensors: [{id: gps, C: 1, R: 100, reported: {sd: accuracy}}, {id: relay}]
links: path
`

func TestAReadingsOwnNoiseReachesEveryFilter(t *testing.T) {
	t.Parallel()
	d := newDevices(t, fixes, "1m")
	var mu sync.Mutex
	var shown, framed string
	d.startListeningObserver(actor.ObserverConfig{
		OnReading: func(r *actor.Reading) {
			mu.Lock()
			defer mu.Unlock()
			shown += fmt.Sprint(r.Sensor, r.Tick, r.Y, r.Var, "; ")
		},
		OnFrame: func(f *actor.Frame) error {
			mu.Lock()
			defer mu.Unlock()
			framed += fmt.Sprint(f.Nodes[0].Readings, f.Nodes[0].Outlier, "; ")
			return nil
		},
	})
	x, p := 0.0, 4.0
	for i, fix := range []struct{ y, sd float64 }{{1, 2}, {3, 0}, {2, 0.5}, {1.5, 3}, {2.5, 1}, {2, 1}} {
		k, r := int64(i+1), fix.sd*fix.sd
		if r == 0 {
			r = 100
		}
		p++
		x, p = x+p/(p+r)*(fix.y-x), p*r/(p+r)
		d.send("gps", `{"k": %d, "y": %v, "accuracy": %v}`, k, fix.y, fix.sd)
		d.wantEverywhere(k, 1e-9, x)
		if got := d.Estimate("relay", k).Var[0]; math.Abs(got-p) > 1e-9 {
			t.Errorf("on tick %d the relay's variance is %v, want %v", k, got, p)
		}
	}
	d.send("gps", `{"k": 7, "y": 900, "accuracy": 1}`)
	natstest.Await(t, "the last frame", func() bool {
		mu.Lock()
		defer mu.Unlock()
		return strings.Contains(framed, "900")
	})
	if !strings.HasPrefix(shown, "gps1 [1] [4]; gps2 [3] []; ") || !strings.HasSuffix(framed, "[2] false; [900] true; ") {
		t.Errorf("the readings were %s and the frames %s", shown, framed)
	}
}

func TestACompassIsAveragedOnTheCircle(t *testing.T) {
	t.Parallel()
	d := newDevices(t, `
name: compass
clock: wall
model: {A: 1, Q: 1, x0: 170, P0: 400}
sensors: [{id: a, C: 1, R: 4, angle: degrees}]
`, "20ms")
	d.startListeningObserver(actor.ObserverConfig{})
	natstest.Await(t, "the node and the observer to point south", func() bool {
		at := time.Now().UnixMicro()
		d.send("a", `{"y": 179, "t": %d}`, at)
		d.send("a", `{"y": -179, "t": %d}`, at)
		e := d.Latest("a")
		central := d.Central(e.K - 1)
		return central != nil && math.Abs(e.X[0]-180) < 0.1 && math.Abs(central[0]-180) < 0.1
	})
}

func TestTheObserverFollowsASensorThatHasChanged(t *testing.T) {
	t.Parallel()
	const text = "name: one\nmodel: {A: 0, Q: 1}\nsensors: [{id: a, C: 1, R: 1}]\n"
	for change, c := range map[string]struct {
		said string
		x    float64 // for the reading 2: (2 − offset)·C/(C² + R)
	}{
		"C: 1, R: 3":              {"R, 3 in place of 1", 0.5},
		"C: 2, R: 1":              {"C", 0.8},
		"C: 1, R: 1, offset: 0.5": {"offset", 0.75},
	} {
		t.Run(change, func(t *testing.T) {
			t.Parallel()
			d := newDevices(t, text, "50ms")
			o := d.startListeningObserver(actor.ObserverConfig{})
			d.send("a", `{"k": 1, "y": 2}`)
			d.wantEverywhere(1, 1e-9, 1)

			d.sensors["a"].stop()
			edited := parse(t, strings.Replace(text, "C: 1, R: 1", change, 1), "50ms")
			d.sensors["a"] = d.startSensor(actor.SensorConfig{Scenario: edited, Sensor: edited.Network.Sensors[0]})
			o.log.Await(t, "a now runs with another "+c.said+", and the observer follows it")
			d.k = 1
			natstest.Await(t, "the observer to agree with the node", func() bool {
				d.k++
				d.send("a", `{"k": %d, "y": 2}`, d.k)
				d.Await(d.k, "a")
				time.Sleep(d.Period) // the device's pace
				x := d.Central(d.k)
				return x != nil && math.Abs(x[0]-c.x) < 1e-9 && math.Abs(d.Estimate("a", d.k).X[0]-c.x) < 1e-9
			})
		})
	}
}
