package estimator

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/audit"
	"github.com/kalmesh/kalmesh/internal/num/kalman"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// Belief is an estimate after the readings of one tick.
type Belief struct {
	Tick       int64
	X          []float64
	Covariance []float64 // row-major
}

// WindowOptions are the choices in a [Window].
type WindowOptions struct {
	// Length is the number of ticks, up to the present, that can still take
	// readings; 0 means 1.
	Length int
	// Gate is the distance from the prediction, in standard deviations, past which
	// a reading is an outlier. 0 means 6. With NoAudit it
	// means that only error codes such as 1e30 are.
	Gate float64
	// SigmaPoints chooses the sigma-point filter for F and H, not the extended one.
	SigmaPoints bool
	// NoAudit chooses the textbook filter, which believes the prior and every reading
	// within the gate, and names no sensor.
	NoAudit bool
}

// Window is a time-varying Kalman filter that takes readings late and in any
// order. It keeps those of the last few ticks, and filters again from the earliest
// tick that has changed. Its result depends only on the set of readings, so nodes
// that forward theirs to each other come to agree exactly.
//
// Where many sensors' readings come eight or more ticks late, the ticks that are still
// filling are not audited yet, and their estimates agree only to rounding.
//
// It audits the readings: it sets wild ones aside, follows a real jump, overrules a
// wrong prior, and names a sensor that is stuck, offset, drifting or noisy. It learns
// the noise that the network marks as unknown.
//
// The slices that it returns are valid until it is next changed. It is not safe
// for concurrent use.
type Window struct {
	auditor *audit.Auditor
	ids     []string // of the sensors, by number
	length  int64
	present int64

	// log has the final ticks that the audit still needs, and then each one after the tail.
	log, memory []*audit.Tick // the first lies in the second
	final       int           // how many of them are not after w.tail
	unused      []*audit.Tick
	reserved    bool // it has all the ticks that it will need
	arrivals    arrivals

	// tail is the state from which all later ones follow. It moves from checkpoint to checkpoint,
	// so that no tick is filtered twice, and is therefore up to maxLag ticks before [Window.Tail].
	tail      *audit.State
	lag       int64
	tailInput int64        // the tick of the input that the tail holds
	cursor    *audit.State // where filtering last stopped
	filtered  int64        // checkpoints and verdicts are right up to this tick
	stale     bool         // the cursor is of no use
	stride    int64        // ticks between checkpoints

	preview preview

	x, variance, covariance []float64
	health                  Health
}

// A window keeps the state of every tick if they fit in this many bytes, and
// otherwise evenly spaced ones, but no fewer than minCheckpoints.
const (
	checkpointBytes = 1 << 19
	minCheckpoints  = 8
)

// lastTick bounds ticks, so that no difference of two overflows.
const lastTick = 1 << 61

// NewWindow returns a window at tick 0, with the model's X0 and P0. Its sensors are
// numbered as in net, which may have none. Links are ignored.
func NewWindow(net Network, opt WindowOptions) (*Window, error) {
	auditor, err := net.auditor(opt)
	if err != nil {
		return nil, err
	}
	w := &Window{auditor: auditor, length: int64(max(opt.Length, 1)), tail: auditor.NewState(), cursor: auditor.NewState()}
	for _, s := range net.Sensors {
		w.ids = append(w.ids, s.ID)
	}
	w.restart()
	return w, nil
}

// AddSensor returns the new sensor's number, which may be that of a removed one.
// Its noise is independent of the others'.
func (w *Window) AddSensor(s Sensor) (int, error) {
	if err := s.validate(w.auditor.States()); err != nil {
		return 0, err
	}
	w.catchUp()
	number := w.auditor.AddSensor(s.forFilter())
	s.markUnknowns(w.auditor, number)
	if number == len(w.ids) {
		w.ids = append(w.ids, "")
	}
	w.ids[number] = s.ID
	w.refilter()
	return number, nil
}

// RemoveSensor forgets a sensor, and any readings of it that are not yet final.
func (w *Window) RemoveSensor(sensor int) {
	w.catchUp()
	w.file()
	w.arrivals.forget(sensor)
	rows := w.auditor.Rows(sensor)
	for _, t := range w.log[w.final:] {
		t.Readings = slices.DeleteFunc(t.Readings, func(r kalman.Reading) bool { return slices.Contains(rows, int(r.Row)) })
	}
	w.auditor.RemoveSensor(sensor, w.tail)
	w.restart()
}

// Tail is the last tick that is final: at least the present less the length.
func (w *Window) Tail() int64 { return w.tail.Tick + w.lag }

// Advance moves the present on to tick. A gap of any length is crossed quickly.
func (w *Window) Advance(tick int64) {
	if tick = min(tick, lastTick); tick > w.present {
		w.closeUpTo(tick - w.length)
		w.extend(tick)
	}
}

// Read takes the mean y of count readings of a sensor at a tick, in place of any
// that it had. y has its offset still in, and NaN where a row is missing. Read
// reports false unless the tick is in the window and y fits the sensor.
func (w *Window) Read(sensor int, tick int64, y []float64, count int) bool {
	return w.ReadWithNoise(sensor, tick, y, nil, count)
}

// ReadWithNoise is Read for a reading that brings its own noise, as a GPS fix does.
// variance is that of each row of y, as a mean, and stands in place of R/count. If
// it is empty, or a value in it is not positive, R holds there.
func (w *Window) ReadWithNoise(sensor int, tick int64, y, variance []float64, count int) bool {
	if !w.open(tick) || len(y) == 0 || len(variance) > 0 && len(variance) != len(y) {
		return false
	}
	if first, isNext := w.arrivals.next(sensor, tick, len(y)); isNext {
		for i := range y {
			if r, present := reading(first+i, y, variance, i, count); present {
				w.add(tick, r)
			}
		}
	} else if rows := w.auditor.Rows(sensor); len(y) == len(rows) {
		w.arrivals.note(sensor, tick, rows)
		w.replace(tick, rows, y, variance, count)
	} else {
		return false
	}
	w.auditor.Arrived(sensor, tick, w.present)
	return true
}

// Input gives the known input that led to tick, which is held until the next. One
// at or before the tail becomes the input held there, unless that is a later one.
// One after the present is ignored.
func (w *Window) Input(tick int64, u []float64) {
	switch {
	case w.open(tick):
		if t := w.tick(tick); !slices.Equal(t.Input, u) {
			t.Input = append(t.Input[:0], u...)
			w.changed(tick)
		}
	case tick <= w.Tail():
		if w.catchUp(); tick < w.tailInput {
			return
		}
		w.tailInput = tick
		if w.tail.Hold(u) {
			w.restart()
		}
	}
}

// Seed replaces the estimate at b.Tick, which becomes the tail. A belief from
// before the tail is predicted to it, and one from after the present moves the
// present. Later readings and inputs are kept. A covariance that is slightly
// indefinite is repaired; a belief that is not finite or of another size is ignored.
func (w *Window) Seed(b Belief) {
	if kalman.Usable(b.X, b.Covariance, w.auditor.States()) {
		w.rewrite(b.Tick, func() { w.auditor.Set(w.tail, b.X, b.Covariance) })
	}
}

// SeedPrior is Seed with X0 and P0, which the next readings may overrule.
func (w *Window) SeedPrior(tick int64) {
	w.rewrite(tick, func() { w.auditor.SetPrior(w.tail) })
}

// Intersect fuses the window's belief with others of one tick by covariance
// intersection, which is sound whatever readings they share. That tick becomes the
// tail. Beliefs of another tick than the first's, or from before the tail, are ignored.
func (w *Window) Intersect(others []Belief) {
	if len(others) == 0 || others[0].Tick < w.Tail() {
		return
	}
	w.rewrite(others[0].Tick, func() {
		for _, b := range others {
			if b.Tick == w.Tail() && kalman.Usable(b.X, b.Covariance, w.auditor.States()) {
				w.auditor.Intersect(w.tail, b.X, b.Covariance)
			}
		}
	})
}

// rewrite makes tick final, and lets change alter the tail as the state of that tick.
func (w *Window) rewrite(tick int64, change func()) {
	tick = max(-lastTick, min(tick, lastTick))
	w.finalize(max(tick, w.Tail()))
	tail := w.Tail()
	w.present, w.tail.Tick = max(w.present, tick), tick
	change()
	w.auditor.Coast(&w.tail.State, tail)
	w.restart()
}

// Belief sets into to the estimate at a tick from the tail to the present, reusing
// its memory. Another tick stands for the nearest of those.
func (w *Window) Belief(tick int64, into *Belief) {
	var s *audit.State
	n := w.auditor.States()
	switch {
	case tick >= w.present:
		s = w.estimate()
	case tick > w.Tail() && tick <= w.filtered && w.preview.past.recall(tick, n, into):
		return
	default:
		s = w.at(max(w.Tail(), tick))
	}
	into.Tick, into.X, into.Covariance = s.Tick, append(into.X[:0], s.X[:n]...), slicesx.Resize(into.Covariance, n*n)
	s.Covariance(into.Covariance)
}

// Estimate is x̂ at the present.
func (w *Window) Estimate() []float64 {
	w.x = append(w.x[:0], w.estimate().X[:w.auditor.States()]...)
	return w.x
}

// Variance is the diagonal of the covariance.
func (w *Window) Variance() []float64 {
	w.variance = slicesx.Resize(w.variance, w.auditor.States())
	w.estimate().Variances(w.variance)
	return w.variance
}

// Covariance is that of the estimate's error, row-major.
func (w *Window) Covariance() []float64 {
	w.covariance = slicesx.Resize(w.covariance, w.auditor.States()*w.auditor.States())
	w.estimate().Covariance(w.covariance)
	return w.covariance
}

// Rejected reports whether a row of a reading in the window is an outlier, or is
// set aside as stuck. Readings of that tick or earlier that come later can change the verdict.
func (w *Window) Rejected(sensor int, tick int64) bool {
	if !w.open(tick) {
		return false
	}
	if tick > w.filtered {
		w.at(tick)
	}
	t := w.tick(tick)
	return slices.ContainsFunc(w.auditor.Rows(sensor), func(row int) bool {
		at, found := find(t.Readings, row)
		return found && t.Readings[at].Outlier
	})
}

// Rejections counts a sensor's rejected readings, final or in the window.
func (w *Window) Rejections(sensor int) uint64 {
	return w.audited().Rejections(sensor)
}

// Health is that of the estimate at the present.
func (w *Window) Health() Health {
	estimate, audited := w.now()
	if previewed := estimate != audited; !previewed || !w.preview.healthKnown {
		w.health.set(w.auditor, audited)
		// Some of its lists are the auditor's, which the windows of a set share.
		w.preview.healthKnown = previewed && !w.auditor.ShortMemory
	}
	return w.health.trimmed()
}
