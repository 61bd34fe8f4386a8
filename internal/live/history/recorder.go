package history

import (
	"math"
	"strconv"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/internal/live/series"
	"github.com/kalmesh/kalmesh/internal/model/outputs"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Recorder turns what the observer sees into rows of a history. It is not safe for
// concurrent use.
type Recorder struct {
	store      *Store
	outputs    []scenario.Output
	hasOutputs bool
	reported   map[string]scenario.Reported
	devices    map[deviceKey]*device
	batch      batch
}

type deviceKey struct{ sensor, target string }

type device struct {
	stamp, stored int64 // the last reading's own time, and the one that it was stored under
	last          []float64
}

// NewRecorder records a network that runs the scenario.
func NewRecorder(store *Store, sc *scenario.Scenario) *Recorder {
	return &Recorder{store: store, outputs: outputs.OrStates(sc), hasOutputs: len(sc.Outputs) > 0, reported: sc.Reported, devices: map[deviceKey]*device{}}
}

// Reading records one reading or input.
func (r *Recorder) Reading(reading *actor.Reading) {
	const mostDevices = 1 << 14
	d := r.devices[deviceKey{reading.Sensor, reading.Target}]
	if d == nil {
		if len(r.devices) >= mostDevices { // newcomers and targets may come and go for months
			clear(r.devices)
		}
		d = &device{}
		r.devices[deviceKey{reading.Sensor, reading.Target}] = d
	}
	// A device whose clock counts whole seconds gives one time to several readings.
	if stamp := reading.Time.UnixMicro(); stamp == d.stamp {
		d.stored++
	} else {
		d.stamp, d.stored = stamp, stamp
	}

	d.last = append(d.last[:0], reading.Y...)
	key := series.Key{Kind: series.Reading, Name: reading.Sensor, Target: reading.Target}
	if reading.Input {
		key.Kind = series.Input
	}
	r.batch.reset()
	for row, y := range reading.Y {
		key.Part = strconv.Itoa(row + 1)
		r.addSample(key, d.stored, y, math.NaN())
	}
	r.addReportedNoise(reading, d.stored)
	r.store.add(&r.batch)
}

// addReportedNoise stores the noise that a device reports, under the device's own field name
// and as a variance or a deviation as it came. A replay of the exported log expects that.
func (r *Recorder) addReportedNoise(reading *actor.Reading, t int64) {
	reported, reports := r.reported[reading.Sensor]
	for row, value := range reading.Var {
		if !reports || !(value > 0) {
			continue
		}
		field := reported.Fields[row%len(reported.Fields)]
		if len(reading.Y) > 1 {
			field = strconv.Itoa(row+1) + "." + field
		}
		if reported.SD {
			value = math.Sqrt(value)
		}
		r.addSample(series.Key{Kind: series.Reported, Name: reading.Sensor, Part: field, Target: reading.Target}, t, value, math.NaN())
	}
}

// Frame records a tick's central estimates, what was wrong on it, and its events. An idle
// target's estimate is only a prediction, and is left out.
func (r *Recorder) Frame(f *actor.Frame, news monitor.News) {
	t := news.Time.UnixMicro()
	r.batch.reset()
	if len(f.Central.X)+len(f.Central.Outputs) > 0 {
		r.addEstimate(t, &f.Central, f.CentralStatus, "")
		for i := range f.Nodes {
			if node := &f.Nodes[i]; node.Estimate != nil && node.Estimate.Outlier {
				r.addOutlier(t, deviceKey{sensor: node.ID}, lastReading(node))
			}
		}
	}
	for _, target := range f.Targets {
		if !target.Idle {
			r.addTarget(t, target, f.Nodes)
		}
	}
	for _, fault := range news.Faulty { // faults belong to a sensor, not to a target
		r.addSample(series.Key{Kind: series.Fault, Name: fault.Sensor, Part: fault.Kind}, t, 1, math.NaN())
	}
	for _, e := range news.Events {
		r.batch.events = append(r.batch.events, series.Event{Time: e.Time, Kind: string(e.Kind), Text: e.Text})
	}
	r.store.add(&r.batch)
}

func (r *Recorder) addTarget(t int64, target actor.TargetView, nodes []actor.NodeView) {
	r.addEstimate(t, target.Central, target.Central.Status, target.ID)
	for i, e := range target.Estimates {
		if key := (deviceKey{nodes[i].ID, target.ID}); e != nil && e.Outlier && r.devices[key] != nil {
			r.addOutlier(t, key, r.devices[key].last)
		}
	}
}

func (r *Recorder) addEstimate(t int64, c *wire.State, status wire.Status, target string) {
	key := func(kind series.Kind, name, part string) series.Key {
		return series.Key{Kind: kind, Name: name, Part: part, Target: target}
	}
	values, variances := c.X, c.Var
	if r.hasOutputs {
		values, variances = c.Outputs, c.OutputsVar
	}
	for i, value := range values {
		r.addSample(key(series.Estimate, r.outputs[i].Name, ""), t, value, deviation(variances, i))
	}
	if status != wire.OK {
		r.addSample(key(series.Status, string(status), c.Cause), t, 1, math.NaN())
	}
	for _, name := range c.Unseen {
		r.addSample(key(series.Unseen, name, ""), t, 1, math.NaN())
	}
}

func (r *Recorder) addOutlier(t int64, of deviceKey, reading []float64) {
	for row, y := range reading {
		r.addSample(series.Key{Kind: series.Outlier, Name: of.sensor, Part: strconv.Itoa(row + 1), Target: of.target}, t, y, math.NaN())
	}
}

// lastReading returns a node's last reading of the frame's tick, or its device's latest if
// that came too late for the frame.
func lastReading(node *actor.NodeView) []float64 {
	if earlier := len(node.Readings) - len(node.Device.Last); earlier >= 0 {
		return node.Readings[earlier:]
	}
	return node.Device.Last
}

// addSample passes over a value that is missing or undefined.
func (r *Recorder) addSample(key series.Key, t int64, value, sd float64) {
	if !math.IsNaN(value) && !math.IsInf(value, 0) {
		r.batch.samples = append(r.batch.samples, sample{key, t, value, sd})
	}
}

func deviation(variances []float64, i int) float64 {
	if i >= len(variances) {
		return math.NaN()
	}
	return math.Sqrt(variances[i])
}
