package actor_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// With u = 2 the state settles at 10, which is what every sensor reads. A node that
// had lost u would settle near 1.6.
const heated = `
name: heated
model: {A: 0.9, B: 0.5, Q: 0.002}
sensors: [{id: a, C: 1, R: 2}, {id: b, C: 1, R: 2}, {id: c, C: 1, R: 2}, {id: d, C: 1, R: 2}]
links: ring
`

func TestAnInputSentOnceOutlastsAPauseAndARestart(t *testing.T) {
	t.Parallel()
	d := newDevices(t, heated, "10ms")
	d.publish(d.subjects.Input(), []byte(`{"k": 1, "u": 2}`))
	settle := func(when string) {
		t.Helper()
		for end := d.k + 100; d.k < end; {
			d.k++
			for _, id := range d.ids {
				d.send(id, `{"k": %d, "y": 10}`, d.k)
			}
			d.Await(d.k, "a")
		}
		natstest.Await(t, "every node to catch up", func() bool { return d.Latest("b").K == d.k && d.Latest("c").K == d.k && d.Latest("d").K == d.k })
		for _, id := range d.ids {
			if e := d.Latest(id); math.Abs(e.X[0]-10) > 0.01 || e.Status == wire.Degraded {
				t.Errorf("%s, %s says %+v", when, id, e.Estimate)
			}
		}
	}
	settle("at first")
	time.Sleep(60 * d.Period)
	d.k += 60
	settle("after a pause")
	d.sensors["c"].stop()
	d.sensors["c"] = d.startSensor(d.sensorConfig("c"))
	natstest.Await(t, "c to listen", func() bool { return d.sensors["c"].conn.NumSubscriptions() == 5 })
	natstest.Must(t, d.sensors["c"].conn.Flush())
	settle("after a restart")
}

// The readings say next to nothing, so each state is the sum of its inputs.
const robots = `
name: robots
model: {states: [xa, xb], f: [xa + speed, xb + step], Q: 1e-6, P0: 1e-6}
inputs:
  - {name: speed, source: {topic: a/odom}}
  - {name: step, sum: true, source: {topic: b/odom}}
sensors: [{id: a, h: xa, R: 1e6}, {id: b, h: xb, R: 1e6}, {id: c}]
links: path
`

// startListeningObserver returns once the observer is sure to get what is published.
func (d *devices) startListeningObserver(config actor.ObserverConfig) *observer {
	d.t.Helper()
	var err error
	o := &observer{}
	config.Scenario, config.Log = d.Scenario, o.logger()
	o.Observer, err = actor.NewObserver(config)
	natstest.Must(d.t, err)
	d.launch(&o.running, "observer", o.Run)
	answers, err := d.conn.SubscribeSync(d.subjects.Report("observer"))
	natstest.Must(d.t, err)
	natstest.Await(d.t, "the observer to listen", func() bool {
		d.publish(d.subjects.Hello("observer"), new(peer.Codec).EncodeHello(peer.Hello{Greeting: peer.RollCall, From: "test"}))
		count, _, _ := answers.Pending()
		return count > 0
	})
	return o
}

// wantEverywhere checks the estimate of tick k at each node and at the observer.
func (d *devices) wantEverywhere(k int64, tolerance float64, want ...float64) {
	d.t.Helper()
	d.Await(k, d.ids...)
	natstest.Await(d.t, "the central estimate", func() bool { return d.Central(k) != nil })
	got := map[string][]float64{"the observer": d.Central(k)}
	for _, id := range d.ids {
		got[id] = d.Estimate(id, k).X
	}
	for who, x := range got {
		if !floats.EqualApprox(x, want, tolerance) {
			d.t.Errorf("on tick %d %s has %v, want %v", k, who, x, want)
		}
	}
}

func TestEachRobotSendsItsPartOfTheInput(t *testing.T) {
	t.Parallel()
	// The readings agree with the inputs, and make the neighbours surer than a node that starts anew.
	d := newDevices(t, strings.NewReplacer("robots", "read", "R: 1e6", "R: 10", "P0: 1e-6", "P0: 100").Replace(robots), "20ms")
	d.startListeningObserver(actor.ObserverConfig{})
	step := func(k int64, u float64) { d.publish("b.odom", fmt.Appendf(nil, `{"k": %d, "u": %v}`, k, u)) }
	d.publish("a.odom", []byte(`{"k": 1, "u": 0.5}`)) // once, and held
	var xb float64
	for k := int64(1); k <= 70; k++ {
		switch k {
		case 30:
			d.sensors["c"].stop()
		case 35:
			d.sensors["c"] = d.startSensor(d.sensorConfig("c"))
			natstest.Await(t, "c to listen", func() bool { return d.sensors["c"].Stats().Ticks > 0 || d.sensors["c"].conn.NumSubscriptions() == 5 })
		}
		switch k % 5 {
		case 0: // a gap
		case 1: // two in a tick, of which one comes twice
			step(k, 1)
			step(k, 2)
			step(k, 1)
			xb += 3
		case 2:
			xb += 0.25
		case 3: // late
			step(k-1, 0.25)
		}
		d.send("a", `{"k": %d, "y": %v}`, k, 0.5*float64(k))
		d.send("b", `{"k": %d, "y": %v}`, k, xb)
		d.Await(k, "a", "b")
	}
	d.wantEverywhere(70, 1e-6, 35, xb)
}

func TestIncrementsOnTheWallClockAddUpOnce(t *testing.T) {
	t.Parallel()
	d := newDevices(t, robots+"clock: wall\n", "20ms")
	d.startListeningObserver(actor.ObserverConfig{})
	natstest.Await(t, "the first ticks", func() bool {
		return d.Latest("c").K > 0 && d.Latest("a").K > 0 && d.Latest("b").K > 0 && d.Central(d.Latest("a").K-2) != nil
	})
	// They come at any moment of a tick, so the nodes may give one different ticks.
	for i := range 100 {
		body := []byte("0.125")
		if i%2 == 0 {
			body = fmt.Appendf(nil, `{"u": 0.125, "t": %d}`, time.Now().UnixMicro()+5000)
			d.publish("b.odom", body)
		}
		d.publish("b.odom", body)
		time.Sleep(3 * time.Millisecond)
	}
	natstest.Await(t, "every node and the observer to have the sum", func() bool {
		x := d.Central(d.Latest("a").K - 2)
		return x != nil && math.Abs(x[1]-12.5) < 1e-3 && !slices.ContainsFunc(d.ids, func(id string) bool { return math.Abs(d.Latest(id).X[1]-12.5) > 1e-3 })
	})
}

func TestAClashOfInputsIsLogged(t *testing.T) {
	t.Parallel()
	d := newDevices(t, strings.Replace(heated, "B: 0.5", "B: [[1, 1]]", 1), "1m")
	d.publish(d.subjects.Input(), []byte(`{"k": 1, "u": [1, 0]}`))
	d.publish(d.subjects.Input(), []byte(`{"k": 1, "u": [0, 2]}`))
	d.sensors["a"].log.Await(t, "two publishers seem to send the same input")
}
