package actor_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/streamtest"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// devices stand in for the plant, and no observer runs. They go on to the next
// tick as soon as the last is published, so a long period costs time only when
// a reading is absent.
type devices struct {
	*network
	filter *streamtest.Kalman
	plant  *plantsim.Plant
	drawn  []map[string]float64 // by tick, from 1
	k      int64
	want   []float64
}

func newDevices(t *testing.T, text, period string) *devices {
	t.Helper()
	n := newNetwork(t, text, period)
	reports := make(chan *nats.Msg, 1024)
	_, err := n.conn.ChanSubscribe(n.subjects.Report(wire.All), reports)
	natstest.Must(t, err)
	natstest.Must(t, n.conn.Flush())
	n.startSensors()
	// A node reports once it has subscribed.
	heard := map[string]bool{}
	natstest.Await(t, "the sensors to listen", func() bool {
		for len(reports) > 0 {
			if report, err := new(peer.Codec).DecodeReport((<-reports).Data); err == nil {
				heard[report.ID] = true
			}
		}
		return len(heard) == len(n.ids)
	})
	model, err := plantsim.NewModel(n.Network, nil)
	natstest.Must(t, err)
	return &devices{network: n, plant: model.NewPlant(1, 0), filter: streamtest.NewKalman(n.Network)}
}

// reading is a sensor's on tick k, or for "u" the input. They are drawn from the model,
// so that no node has cause to doubt them.
func (d *devices) reading(id string, k int64) float64 {
	for k = min(k, d.k+1); int64(len(d.drawn)) < k; {
		natstest.Must(d.t, d.plant.Step())
		y := d.plant.Y
		d.drawn = append(d.drawn, map[string]float64{"a": y[0], "c": y[1], "d": y[2], "u": append(slices.Clone(d.plant.U), 0)[0]})
	}
	return d.drawn[k-1][id]
}

func (d *devices) send(id, format string, values ...any) {
	d.publish(d.subjects.Measurement(id), fmt.Appendf(nil, format, values...))
}

func (d *devices) sendTick(id string, k int64) { d.send(id, `{"k": %d, "y": %v}`, k, d.reading(id, k)) }

// tick sends the next readings, a's by the given function if there is one, and
// reports whether the network then agrees with a filter that had them all.
func (d *devices) tick(sendA func(k int64)) bool {
	d.t.Helper()
	d.k++
	var u []float64
	if d.Network.Inputs() > 0 {
		u = []float64{d.reading("u", d.k)}
		d.publish(d.subjects.Input(), fmt.Appendf(nil, `{"k": %d, "u": [%v]}`, d.k, u[0]))
	}
	if sendA == nil {
		sendA = func(k int64) { d.sendTick("a", k) }
	}
	sendA(d.k)
	d.send("c", ` {"y": [%v], "battery": {"volts": 2.9}, "k": %d}`, d.reading("c", d.k), d.k)
	d.publish(d.subjects.Measurement("d"), new(wire.Encoder).Measurement(&wire.Measurement{K: d.k, Y: []float64{d.reading("d", d.k)}}))
	d.Await(d.k, d.ids...)
	d.want = d.filter.Step(map[string][]float64{"a": {d.reading("a", d.k)}, "c": {d.reading("c", d.k)}, "d": {d.reading("d", d.k)}}, u)
	return streamtest.Near(d.MeanRaw(d.Network, d.k), d.want)
}

func (d *devices) wantExact(ticks int, sendA func(k int64)) {
	d.t.Helper()
	for range ticks {
		if !d.tick(sendA) {
			d.t.Fatalf("on tick %d the mean raw estimate is %v, want %v", d.k, d.MeanRaw(d.Network, d.k), d.want)
		}
	}
}

func TestDevicesThatChangeNothing(t *testing.T) {
	driven := strings.Replace(lab, "Q: 1", "B: [[1], [-2]], Q: 1", 1)
	for name, c := range map[string]struct {
		text  string
		sendA func(d *devices, k int64)
		stray uint64
	}{
		"in order":        {text: lab, sendA: func(d *devices, k int64) { d.sendTick("a", k) }},
		"with an input":   {text: driven, sendA: func(d *devices, k int64) { d.sendTick("a", k) }},
		"repeating":       {lab, func(d *devices, k int64) { d.sendTick("a", k); d.send("a", `{"k": %d, "y": 99}`, k) }, 19},
		"resending stale": {lab, func(d *devices, k int64) { d.send("a", `{"k": %d, "y": 99}`, max(k-5, 1)); d.sendTick("a", k) }, 19},
		"out of order": {text: lab, sendA: func(d *devices, k int64) {
			if k%2 == 0 {
				d.sendTick("a", k+1)
				d.sendTick("a", k)
			}
		}},
		"with an absurd k": {lab, func(d *devices, k int64) {
			if k == 10 {
				d.sendTick("a", 1e15)
			}
			d.sendTick("a", k)
		}, 1},
	} {
		for _, period := range []string{"0", "1m"} {
			if name == "out of order" && period == "0" {
				continue // with no clock, the next reading is what shows that one is missing
			}
			t.Run(name+" at period "+period, func(t *testing.T) {
				t.Parallel()
				d := newDevices(t, c.text, period)
				d.wantExact(1, nil)
				d.wantExact(20, func(k int64) { c.sendA(d, k) })
				natstest.Await(t, "the strays to be counted", func() bool { return d.sensors["a"].Stats().StrayReadings >= c.stray })
			})
		}
	}
}

func TestAnUnusableReadingCountsAsMissing(t *testing.T) {
	nan := func(k int64) []byte {
		return new(wire.Encoder).Measurement(&wire.Measurement{K: k, Y: []float64{math.NaN()}})
	}
	for name, c := range map[string]struct {
		period  string
		sendA   func(d *devices, k int64)
		outlier bool
	}{
		"NaN":         {"1m", func(d *devices, k int64) { d.publish(d.subjects.Measurement("a"), nan(k)) }, false},
		"NaN in JSON": {"1m", func(d *devices, k int64) { d.send("a", `{"k": %d, "y": NaN}`, k) }, false},
		"null":        {"1m", func(d *devices, k int64) { d.send("a", `{"k": %d, "y": null}`, k) }, false},
		"a million":   {"1m", func(d *devices, k int64) { d.send("a", `{"k": %d, "y": 1e6}`, k) }, true},
		"1e300":       {"1m", func(d *devices, k int64) { d.send("a", `{"k": %d, "y": 1e300}`, k) }, true},
		"late":        {"1s", func(*devices, int64) {}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := newDevices(t, lab, c.period)
			d.wantExact(5, nil)
			d.tick(func(k int64) { c.sendA(d, k) })
			for _, id := range d.ids {
				if e := d.Estimate(id, d.k); !(math.Hypot(e.X[0], e.X[1]) < 10) || e.Outlier != (c.outlier && id == "a") {
					t.Errorf("%s published %+v", id, e)
				}
			}
			d.send("a", `{"k": %d, "y": 99}`, d.k)
			natstest.Await(t, "the Kalman estimate", func() bool { return d.tick(nil) })
			if s := d.sensors["a"].Stats(); s.MissingReadings+s.Outliers != 1 || s.StrayReadings != 1 || s.Refused != 0 || s.Epoch != 0 {
				t.Errorf("the stats are %+v", s)
			}
		})
	}
}

func TestDevicesWithoutTicks(t *testing.T) {
	t.Run("are counted in lock-step", func(t *testing.T) {
		t.Parallel()
		d := newDevices(t, lab, "0")
		for k := int64(1); k <= 20; k++ {
			readings := map[string][]float64{}
			for _, id := range []string{"a", "c", "d"} {
				readings[id] = []float64{d.reading(id, k)}
				d.send(id, `{"y": %v}`, readings[id][0])
			}
			d.Await(k, d.ids...)
			if got, want := d.MeanRaw(d.Network, k), d.filter.Step(readings, nil); !streamtest.Near(got, want) {
				t.Fatalf("on tick %d the mean raw estimate is %v, want %v", k, got, want)
			}
		}
	})
	t.Run("follow the clock in real time", func(t *testing.T) {
		t.Parallel()
		const period = 40 * time.Millisecond
		// The reference is the textbook filter. The audit would call these constant readings stuck.
		textbook := strings.Replace(lab, "name: lab", "name: textbook", 1) + "estimator: {audit: false}\n"
		d, readings := newDevices(t, textbook, period.String()), map[string][]float64{"a": {1}, "c": {-2}, "d": {5}}
		for range 200 {
			d.filter.Step(readings, nil)
		}
		// On the wall the nodes forward, so each lacks the last ticks' readings from afar.
		want := map[string][]float64{}
		for id, lastTicks := range map[string][]string{"a": {"ac", "a"}, "b": {"acd", "ac"}, "c": {"acd", "cd"}, "d": {"cd", "cd"}} {
			filter := *d.filter
			for _, heard := range lastTicks {
				known := maps.Clone(readings)
				maps.DeleteFunc(known, func(from string, _ []float64) bool { return !strings.Contains(heard, from) })
				want[id] = filter.Step(known, nil)
			}
		}
		natstest.Await(t, "each node's fixed point", func() bool {
			// Mid-tick: on the edge, some ticks would get two readings and others none.
			time.Sleep(time.Until(time.Now().Truncate(period).Add(period)))
			for id, y := range readings {
				d.send(id, `{"y": %v}`, y[0])
			}
			k := d.Latest("a").K - 1
			return !slices.ContainsFunc(d.ids, func(id string) bool {
				e := d.Estimate(id, k)
				return e == nil || math.Hypot(e.X[0]-want[id][0], e.X[1]-want[id][1]) > 1e-3
			})
		})
		if age := time.Since(time.Unix(0, d.Latest("a").K*int64(period))); age.Abs() > natstest.Patience {
			t.Errorf("the tick is %v from the clock", age)
		}
	})
}
