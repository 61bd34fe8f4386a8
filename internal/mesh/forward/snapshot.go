package forward

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Snapshot is all that one window knew, for another to go on from: the estimate with its
// hidden states, the learned noise and the faults.
type Snapshot struct {
	Data   []byte   // from [estimator.Window.Snapshot]
	States []string // the names by which it goes, or nil
	Age    int64    // how many ticks before the new window's first it was taken
	// Errors are directions in which it may be off: each d adds d dᵀ to the covariance.
	Errors [][]float64
	// Doubtful says that it may be plain wrong, so that readings must confirm it.
	Doubtful bool
}

// probation is the number of ticks for which a window that began with a doubtful snapshot is
// unsettled at least. One reading exposes a large error, and the audit needs more for a small one.
const probation = 12

// worth is the most readings of a sensor that such a snapshot counts for. It is a third of the
// probation, so that an error too small for the audit has fallen to a quarter by then.
const worth = probation / 3

// Resume starts a new window from a snapshot. Add its sensors first. If the snapshot cannot
// be read, the window keeps its seed.
func (w *Window) Resume(s *Snapshot) error {
	if err := w.Restore(s.Data, -s.Age, s.States, s.Doubtful); err != nil {
		return err
	}
	for _, d := range s.Errors {
		w.Widen(0, d)
	}
	if w.doubtful = s.Doubtful; w.doubtful {
		w.limitCertainty()
	}
	return nil
}

// limitCertainty lets a doubtful estimate claim no more than its probation can check. An error
// below a reading's noise would pass, however many of its own standard deviations it is. So
// for each row h with s = hPhᵀ under R/worth: P ← P + (R/worth − s) Phᵀ hP / s².
func (w *Window) limitCertainty() {
	var b estimator.Belief
	noise, u := w.Noise().Sensors, w.inputs.At(w.Base).U
	for number, sensor := range w.sensors {
		for row := range noise[number] {
			w.Belief(0, &b)
			n, h := len(b.X), sensor.C.RawRowView(row)
			if sensor.H != nil {
				slopes := make([]float64, sensor.Rows()*n)
				sensor.H.Eval(make([]float64, sensor.Rows()), slopes, b.X, u)
				h = slopes[row*n:][:n]
			}
			d := make([]float64, n)
			for i := range d {
				d[i] = floats.Dot(b.Covariance[i*n:][:n], h)
			}
			if s, least := floats.Dot(d, h), noise[number][row].R/worth; s > 0 && s < least {
				floats.Scale(math.Sqrt(least-s)/s, d)
				w.Widen(0, d)
			}
		}
	}
}

// Health is that of the present estimate.
func (w *Window) Health() estimator.Health {
	health := w.Window.Health()
	health.Unsettled = health.Unsettled || w.doubtful && w.present-w.Base < probation
	w.learning = health.Learning
	return health
}

// AddSensor is [estimator.Window.AddSensor].
func (w *Window) AddSensor(s estimator.Sensor) (int, error) {
	w.varyingNoise = w.varyingNoise || s.Learns() || s.HasSlowError()
	number, err := w.Window.AddSensor(s)
	if err == nil {
		// The list is the scenario's until then, and a removed sensor's number is used again.
		w.sensors = slices.Replace(slices.Clone(w.sensors), number, min(number+1, len(w.sensors)), s)
	}
	return number, err
}

// HasVaryingNoise reports whether any noise is learned, or has a slow part.
func (w *Window) HasVaryingNoise() bool { return w.varyingNoise }

// SnapshotAt is the Data of a Snapshot of tick k, or nil if the estimate is not finite.
func (w *Window) SnapshotAt(k int64, states []string) []byte {
	data, _ := w.Snapshot(k-w.Base, states)
	return data
}

// SnapshotOf is the Data of a Snapshot that has only an estimate, such as that of a consensus.
func SnapshotOf(model estimator.Model, b *estimator.Belief, states []string) []byte {
	w := NewWindow(estimator.Network{Model: model}, estimator.WindowOptions{}, new(timeline.NewInputs(0)), peer.Belief(*b))
	return w.SnapshotAt(b.Tick, states)
}

// Knowledge is a snapshot of tick k, or nil if the estimate and its covariance say it all.
// One from within a window's length of a doubtful start is doubtful too.
func (w *Window) Knowledge(k int64) *Snapshot {
	doubtful := w.doubtful && w.tail() == w.Base
	if !w.varyingNoise && !doubtful && len(w.Health().Faulty) == 0 {
		return nil
	}
	if data := w.SnapshotAt(k, nil); data != nil {
		return &Snapshot{Data: data, Doubtful: doubtful}
	}
	return nil
}

// Step is the function [Step] for the window's Knowledge of the tick from.
func (w *Window) Step(model estimator.Model, from, to int64) *Snapshot {
	s := w.Knowledge(from)
	if s != nil {
		var b estimator.Belief
		w.At(from, &b)
		s.Age, s.Errors = max(to-from, 0), possibleMoves(model, w.inputs, peer.Belief(b), to)
	}
	return s
}

// Step carries an estimate to the tick that the wall clock has jumped to. If it was
// set, no more time has passed than it took to notice. If the machine slept all of it
// has, so the result allows for both.
func Step(model estimator.Model, inputs *timeline.Inputs, b peer.Belief, to int64) peer.Belief {
	coasted := Predict(model, inputs, b, b.Tick+max(to-b.Tick, b.Tick-to))
	for _, moved := range possibleMoves(model, inputs, b, to) {
		for i, v := range moved {
			floats.AddScaled(coasted.Covariance[i*len(moved):][:len(moved)], v, moved)
		}
	}
	if to < b.Tick {
		coasted.X = b.X
	}
	return peer.Belief{Tick: to, X: coasted.X, Covariance: coasted.Covariance}
}

// possibleMoves is how far the state has gone in each time that may have passed during a step.
func possibleMoves(model estimator.Model, inputs *timeline.Inputs, b peer.Belief, to int64) (moves [][]float64) {
	for _, ticks := range []int64{max(to-b.Tick, b.Tick-to), 1, 2} {
		x := Predict(model, inputs, b, b.Tick+ticks).X
		moves = append(moves, floats.SubTo(x, x, b.X))
	}
	return moves
}

// Step is [Window.Step] from the engine's present.
func (e *Engine) Step(to int64) *Snapshot {
	return e.filter.Step(e.config.Network.Model, e.present, to)
}

// Distrusted is the Knowledge of the present, with each variance so many times as large.
func (e *Engine) Distrusted(factor float64) *Snapshot {
	s, b := e.filter.Knowledge(e.present), e.Past(0)
	for i := 0; s != nil && i < len(b.X); i++ {
		d := make([]float64, len(b.X))
		d[i] = math.Sqrt(factor * b.Covariance[i*(len(d)+1)])
		s.Errors = append(s.Errors, d)
	}
	return s
}

// Resume has an engine that has just started go on from a snapshot, in place of its seed.
func (e *Engine) Resume(s *Snapshot) {
	for _, description := range e.config.View.Sensors() {
		e.store.of(description)
	}
	if f, ok := e.filterFrom(peer.Belief{Tick: e.filter.Base}, s); ok {
		e.filter = f
		e.assess()
	}
}

// filterFrom filters the stored readings from a seed or, if there is one, a snapshot of its tick.
func (e *Engine) filterFrom(seed peer.Belief, s *Snapshot) (f *filter, ok bool) {
	f = newFilter(&e.config, seed)
	for _, source := range e.store.sources {
		f.number(source)
	}
	if s != nil && f.Resume(s) != nil {
		return nil, false
	}
	f.fromPrior = f.fromPrior && s == nil
	f.MoveTo(e.present)
	var r peer.Reading
	e.store.each(e.present-e.config.Window, func(s *source, k int64) {
		s.get(k, &r)
		f.read(s, k, &r)
	})
	return f, true
}

// Snapshot is the Data of one of the present.
func (e *Engine) Snapshot(states []string) []byte { return e.filter.SnapshotAt(e.present, states) }

// Noise is that of the node's own sensor, and each state's process noise if that is learned.
// Both are nil unless the noise varies. It allocates.
func (e *Engine) Noise() (rows []estimator.RowNoise, q []float64) {
	if !e.filter.varyingNoise {
		return nil, nil
	}
	own := -1
	if e.own != nil {
		own = e.filter.number(e.own)
	}
	noise := e.filter.Noise()
	if own >= 0 {
		rows = noise.Sensors[own]
	}
	return rows, ProcessNoise(e.config.Network.Model, noise)
}

// ProcessNoise is the diagonal of Q as it has been learned, or nil if none of it is.
func ProcessNoise(model estimator.Model, noise estimator.Noise) (q []float64) {
	for i := 0; len(noise.Q) > 0 && i < model.States(); i++ {
		q = append(q, model.Q.At(i, i))
		for part, factor := range noise.Q {
			q[i] = max(q[i]+(factor-1)*model.UnknownQ[part].At(i, i), 0)
		}
	}
	return slices.Clip(q)
}
