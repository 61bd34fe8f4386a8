package actor

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func (o *observerState) fitsState(v []float64) bool {
	const largest = 1e50 * linalg.TooLarge // a node may publish what it has clamped at TooLarge; this can still be squared
	return len(v) == o.config.Scenario.Network.States() && !slices.ContainsFunc(v, func(x float64) bool { return !(math.Abs(x) < largest) })
}

func (o *observerState) decodeEstimate(data []byte, e *wire.Estimate) error {
	if err := o.decoder.Estimate(data, e); err != nil {
		return err
	}
	if !o.fitsState(e.X) || !o.fitsState(e.Raw) {
		return mesh.ErrWrongSize
	}
	return nil
}

// takeEstimate takes a node's word that it has done a tick.
func (o *observerState) takeEstimate(now time.Time, id string, data []byte, decode func([]byte, *wire.Estimate) error) error {
	e := &o.estimate
	e.Node = id // spares the decoder a string
	if err := decode(data, e); err != nil {
		return err
	}
	node := o.watch.byID[id]
	if node == nil {
		if node = o.watch.admit(now, id); node == nil {
			return nil
		}
	}
	if o.clock.Started() && e.Run == o.clock.Run() {
		o.watch.followPace(now, node, e.K, o.framed)
	}
	if o.clock.Started() && e.Run == o.clock.Run() && e.K <= o.framed {
		// Unless frames wait for it, a node that is always the last is never seen.
		if e.K > node.leftAfter {
			o.watch.announce(node)
			o.recount()
		}
		return nil
	}
	if buf := o.estimateBuffer(now, e); buf != nil && !buf.entry(node.index).estimated {
		node.newest = max(node.newest, e.K)
		entry := buf.entry(node.index)
		entry.estimated = true
		entry.estimate, *e = *e, entry.estimate
		e.Status = entry.estimate.Status
		if node.expected() {
			buf.estimates++
		}
	}
	return nil
}

// estimateBuffer keeps old ticks from the timeline, which would take a node that is
// catching up for a new run.
func (o *observerState) estimateBuffer(now time.Time, e *wire.Estimate) *tickBuffer {
	if ahead := e.K - o.framed; e.Run == o.clock.Run() && ahead > 0 && ahead <= int64(len(o.buffers)) {
		return o.buffers[ahead-1]
	}
	// A node on the wall clock gives its tick's own time.
	source, period := peer.Counter, o.config.Scenario.Period.Seconds()
	if period > 0 && math.Abs(e.T/period-float64(e.K)) < 0.5 && e.Run == 0 {
		source = peer.Wall
	}
	if verdict := o.clock.Hear(now, source, e.Run, e.K); o.follow(now, verdict) {
		return o.buffer(now, e.K)
	}
	return nil
}

func (o *observerState) takeReading(now time.Time, id string, m *wire.Measurement) error {
	node := o.watch.byID[id]
	if node == nil || node.sensor.Rows() == 0 {
		return nil
	}
	if len(m.Y) != node.sensor.Rows() && len(m.Y) > 0 {
		return mesh.ErrWrongSize
	}
	if o.targets != nil {
		if err := targets.Check(m); err != nil {
			return err
		}
	}
	stamp := timeline.Stamp{Run: m.Run, K: m.K, T: m.T}
	k, verdict, err := o.clock.Place(now, stamp, o.clock.Next(node.lastClocked, o.stepped))
	if o.follow(now, verdict) {
		node.lastClocked = k
		if dating := o.clock.Dating(stamp); o.keepReading(now, node, k, m, dating) && len(m.Y) > 0 {
			o.show(now, m.T, Reading{Sensor: id, Target: m.Target, Tick: k, Y: m.Y, Var: m.Var})
		}
	}
	o.watch.served(node)
	o.recount()
	if errors.Is(err, timeline.ErrStrayTime) {
		return err
	}
	return nil // the node says what is wrong with its device's k
}

// keepReading holds a reading until its tick's turn, unless that is past. It reports
// false for one that repeats a reading in hand.
func (o *observerState) keepReading(now time.Time, node *watched, k int64, m *wire.Measurement, dating timeline.Dating) bool {
	if o.targets != nil {
		o.keepTargetReading(now, node, k, m, dating)
		return true
	}
	if k <= o.stepped {
		if node.counted() {
			o.single.ReadWithNoise(node.index, k, m.Y, m.Var, dating)
		}
		return true
	}
	const mostPerTick = 1 << 16 // values
	entry := o.noteRead(o.buffer(now, k), node)
	if len(entry.y) > 0 && (dating == timeline.ByCount || len(entry.y) >= mostPerTick) {
		return false
	}
	if len(m.Var) > 0 {
		entry.variances = append(entry.variances, make([]float64, len(entry.y)-len(entry.variances))...)
		entry.variances = append(entry.variances, m.Var...)
	}
	entry.y, entry.dating = append(entry.y, m.Y...), dating
	return true
}

// noteRead ends a tick's wait for a node's readings.
func (o *observerState) noteRead(buf *tickBuffer, node *watched) *nodeBuffer {
	entry := buf.entry(node.index)
	if !entry.read {
		entry.read, entry.rows, entry.y, entry.variances = true, node.sensor.Rows(), entry.y[:0], entry.variances[:0]
		if node.awaited() {
			buf.readings++
		}
	}
	return entry
}

// show hands a reading to OnReading, with its time t in Unix seconds if it has one.
func (o *observerState) show(now time.Time, t float64, reading Reading) {
	if o.config.OnReading == nil {
		return
	}
	o.shown = reading
	o.shown.Time = now
	if t != 0 {
		o.shown.Time = time.UnixMicro(int64(math.Round(t * 1e6)))
	}
	o.config.OnReading(&o.shown)
}

func (o *observerState) takeInput(now time.Time, m *wire.Input) error {
	inputs := o.central.Inputs()
	if !inputs.Fits(m.U) {
		return mesh.ErrWrongSize
	}
	if o.clock.ShowsNewRun(m) {
		o.follow(now, o.clock.Hear(now, peer.Counter, m.Run, m.K))
	}
	k, dating, err := o.clock.LocateInput(now, m, inputs, o.stepped)
	if k < 0 || k > o.stepped+maxBuffered && o.clock.Started() {
		return err
	}
	isNew, err := inputs.Give(k, m, dating)
	if isNew {
		for _, changed := range inputs.Changed() {
			o.central.Input(changed)
		}
		o.show(now, m.T, Reading{Input: true, Tick: k, Y: m.U})
	}
	return err
}

func (o *observerState) takeTruth(now time.Time, data []byte) error {
	if err := o.decoder.State(data, &o.truth); err != nil {
		return err
	}
	if !o.fitsState(o.truth.X) {
		return mesh.ErrWrongSize
	}
	k, verdict, _ := o.clock.Place(now, timeline.Stamp{Run: o.truth.Run, K: o.truth.K}, o.stepped+1)
	if !o.follow(now, verdict) {
		return nil
	}
	if buf := o.buffer(now, k); buf != nil && o.targets == nil {
		buf.truth = append(buf.truth[:0], o.truth.X...)
	} else if buf != nil {
		if t := buf.targets.of(o.truth.Target, false); t != nil {
			t.truth = append(t.truth[:0], o.truth.X...)
		}
	}
	return nil
}

func (o *observerState) takeReport(now time.Time, id string, data []byte) error {
	if id == observerID {
		return nil
	}
	report, err := o.codec.DecodeReport(data)
	if err != nil {
		return err
	}
	if err := o.watch.hear(now, id, &report, o.config.Reliable); err != nil {
		return err
	}
	o.recount()
	return nil
}
