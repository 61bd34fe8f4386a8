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

// addReportedNoise keeps it under the device's own name and in its own form, which is
// how a replay of the exported log will look for it.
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

// Frame records a tick's central estimate, what was wrong on it, and its events.
func (r *Recorder) Frame(f *actor.Frame, news monitor.News) {
	c, t := &f.Central, news.Time.UnixMicro()
	key := func(kind series.Kind, name, part string) series.Key {
		return series.Key{Kind: kind, Name: name, Part: part, Target: c.Target}
	}
	values, variances := c.X, c.Var
	if r.hasOutputs {
		values, variances = c.Outputs, c.OutputsVar
	}
	r.batch.reset()
	for i, value := range values {
		r.addSample(key(series.Estimate, r.outputs[i].Name, ""), t, value, deviation(variances, i))
	}
	if f.CentralStatus != wire.OK {
		r.addSample(key(series.Status, string(f.CentralStatus), c.Cause), t, 1, math.NaN())
	}
	for _, name := range c.Unseen {
		r.addSample(key(series.Unseen, name, ""), t, 1, math.NaN())
	}
	for _, fault := range news.Faulty {
		r.addSample(key(series.Fault, fault.Sensor, fault.Kind), t, 1, math.NaN())
	}
	for i := range f.Nodes {
		if node := &f.Nodes[i]; node.Estimate != nil && node.Estimate.Outlier {
			for row, y := range lastReading(node) {
				r.addSample(key(series.Outlier, node.ID, strconv.Itoa(row+1)), t, y, math.NaN())
			}
		}
	}
	for _, e := range news.Events {
		r.batch.events = append(r.batch.events, event{series.Event{Time: e.Time, Kind: string(e.Kind), Text: e.Text}, c.Target})
	}
	r.store.add(&r.batch)
}

// lastReading is of the frame's tick, unless that came too late to be in the frame.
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
