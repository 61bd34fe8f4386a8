package estimator

import (
	"math"
	"math/bits"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/audit"
)

// In a wide network most readings come many ticks late, and filtering again for each would
// cost the readings times the hops. So the window filters and audits only up to the tick
// for which all have come, and reaches the present by an [audit.Preview].

// preview is the window's, with what says when it pays.
type preview struct {
	audit.Preview
	delay          int64        // how late readings usually come at most
	risen, reached int64        // the last ticks on which that rose, and on which a reading was as late
	from           *audit.State // the audited state that it started from; nil if it is out of date
	used           bool         // for the last estimate

	// What is known of the state of the tick basis, which serves for several previews.
	basis                 int64
	possible, healthKnown bool

	past pastBeliefs
}

const noBasis = math.MinInt64

// pastBeliefs has the estimate of each audited tick. Without it, a look back would filter
// hundreds of readings again to get a few numbers.
type pastBeliefs struct {
	ticks  []int64   // a ring; nil unless the window previews
	values []float64 // for each, x̂ and its covariance
}

func (p *pastBeliefs) at(tick int64) (held *int64, values []float64) {
	i, size := int(uint64(tick)%uint64(len(p.ticks))), len(p.values)/len(p.ticks)
	return &p.ticks[i], p.values[i*size:][:size]
}

func (p *pastBeliefs) keep(s *audit.State, states int) {
	if p.ticks != nil {
		held, values := p.at(s.Tick)
		*held = s.Tick
		s.Covariance(values[copy(values, s.X[:states]):])
	}
}

// recall reports whether it has the tick.
func (p *pastBeliefs) recall(tick int64, states int, into *Belief) bool {
	if p.ticks == nil {
		return false
	}
	held, values := p.at(tick)
	if *held == tick {
		into.Tick, into.X, into.Covariance = tick, append(into.X[:0], values[:states]...), append(into.Covariance[:0], values[states:]...)
	}
	return *held == tick
}

// noteDelay takes in how late a reading has come. The usual delay rises by one a tick at
// most, so that a backlog does not hold the audit back.
func (w *Window) noteDelay(ticks int64) {
	if p := &w.preview; ticks > p.delay && p.risen < w.present {
		p.delay, p.risen, p.reached = p.delay+1, w.present, w.present
	} else if ticks >= p.delay {
		p.reached = w.present
	}
}

// auditedUpTo is the tick up to which to audit. Where that lags far anyway, it goes several
// ticks at a time, since to fetch the audit's memory costs more than a step. That adds at
// most an eighth to the lag.
func (p *preview) auditedUpTo(present int64) int64 {
	complete := present - p.delay
	return complete &^ (1<<bits.Len64(uint64(p.delay/16)) - 1)
}

// now returns the estimate at the present, and the latest state that is audited. They are
// the same unless the readings come so late that a preview pays.
func (w *Window) now() (estimate, audited *audit.State) {
	const leastDelay, rowsPerState = 8, 4
	p := &w.preview
	if p.from != nil {
		return &p.State, p.from
	}
	if w.present-p.reached > leastDelay && p.delay > 0 {
		p.delay, p.reached = p.delay-1, w.present
	}
	if p.delay >= leastDelay && w.filtered < w.present && w.auditor.Places() >= rowsPerState*max(w.auditor.States(), 4) {
		if p.from = w.previewFrom(max(p.auditedUpTo(w.present), w.Tail())); p.from != nil {
			p.used = true
			return &p.State, p.from
		}
	}
	p.used = false
	s := w.at(w.present)
	return s, s
}

// previewFrom returns the state of that tick, or nil if no preview leads from it to the present.
func (w *Window) previewFrom(tick int64) *audit.State {
	w.file()
	p, from, n := &w.preview, w.at(tick), w.auditor.States()
	if p.basis != tick {
		p.basis, p.possible, p.healthKnown = tick, w.auditor.Prepare(&p.Preview, from), false
	}
	if !p.possible || !w.auditor.Preview(&p.Preview, from, w.log[len(w.log)-int(w.present-tick):]) {
		return nil
	}
	if size := n + n*n; p.past.ticks == nil && size <= w.auditor.Places() && !w.auditor.ShortMemory {
		p.past = pastBeliefs{slices.Repeat([]int64{noBasis}, int(w.length)), make([]float64, int(w.length)*size)}
	}
	return from
}

func (w *Window) estimate() *audit.State {
	s, _ := w.now()
	return s
}

func (w *Window) audited() *audit.State {
	_, s := w.now()
	return s
}
