package audit

import (
	"cmp"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// kind is a kind of explanation.
type kind uint8

const (
	wild      kind = iota // one reading of a row is off
	stuck                 // a row repeats one value
	offset                // a row has an error that lasts, and may drift
	noisy                 // a row has more noise
	repair                // a row is right again
	jump                  // one state jumps
	overrule              // all that the tick's outliers see jumps, or its prior was wrong
	manoeuvre             // a state moves more than Q says
)

// explanation is an event that the filter allows for, from one step on.
type explanation struct {
	kind  kind
	index int // the row or the state
	onset int64
	size  float64 // in the unit of the row or the state; of noise, its standard deviation
	rate  float64 // the variance that an offset or a state gains on each tick
	cost  float64 // −ln of how likely such an event is
	// group numbers the adoptions, and is the same for explanations that were adopted together.
	// One of group 0 only adjusts the size of an earlier one.
	group int
	// An offset that ties with another is not named before this step, so that a review can sort them out.
	namedFrom int64
}

func byOnset(a, b explanation) int { return cmp.Compare(a.onset, b.onset) }

func (e *explanation) ofRow() bool { return e.kind < jump }

// revocable explanations can give way to better ones.
func (e *explanation) revocable() bool { return e.group > 0 && e.kind != stuck }

// fault is the model of a bad row, as the explanations so far have left it.
type fault struct {
	blamedAt    int64   // the tick on which its latest offset or noise began
	extra       float64 // the variance that is added to its noise
	error       float64 // its lasting error, as it is estimated now
	first       float64 // that error when the offset began, which tells a drift from a step
	namedFrom   int64   // the step from which it may be named
	stuckAt     float64 // the value at which it last stuck
	readings    int32   // how many it has given since its offset began
	stuckBefore bool
	stuck       bool
	named       bool // it is reported for its offset
	checked     bool // healthy rows can check it
}

// filter takes s through a step, given the input and the explanations.
func (a *Auditor) filter(s *State, t *Tick, list []explanation) []kalman.Observation {
	a.Predict(&s.State)
	s.step, s.rows = t.step, extended(s.rows, a.Places())
	a.readings, a.eventful = append(a.readings[:0], t.Readings...), false
	for i := range a.readings {
		a.prepare(s, &a.readings[i])
	}
	if s.priorCheck.left > 0 {
		a.predicted = append(a.predicted[:0], a.variances(s)...)
	}
	if a.eventful = a.eventful || len(list) > 0; a.eventful {
		from, _ := slices.BinarySearchFunc(list, explanation{onset: s.step}, byOnset)
		to, _ := slices.BinarySearchFunc(list, explanation{onset: s.step + 1}, byOnset)
		a.apply(s, list[from:to])
	}
	if s.priorCheck.left > 0 {
		a.stepVaguer(s, a.predicted)
	}
	observations := a.Update(&s.State, a.readings)
	if s.priorCheck.left > 0 {
		s.priorCheck.compare(s)
	}
	a.monitor(s, observations)
	if len(s.Hidden) > 0 {
		a.follow(s)
	}
	return observations
}

func (a *Auditor) prepare(s *State, reading *kalman.Reading) {
	r := &s.rows[reading.Row]
	reading.Outlier, r.readAt = linalg.OutOfRange(reading.Y), s.Tick
	if a.Audits {
		r.countRepeat(reading, s.step, a.White(&s.State, reading))
		r.stuck = r.stuck && r.run > 0
	}
	a.eventful = a.eventful || reading.Outlier || r.run > 0 || r.extra > 0 || r.extraShare > 0
}

// allowForFaults sets stuck readings aside, and gives noisy ones their noise.
func (a *Auditor) allowForFaults(s *State) {
	for i := range a.readings {
		switch reading, r := &a.readings[i], &s.rows[a.readings[i].Row]; {
		case r.stuck:
			reading.Y, reading.Outlier = math.NaN(), true
		case r.extra > 0 || r.extraShare > 0:
			reading.Variance = float64(1+r.extraShare)*a.White(&s.State, reading) + r.extra/float64(reading.Count)
		}
	}
}

// apply makes the predicted state allow for the explanations that begin on its step.
func (a *Auditor) apply(s *State, list []explanation) {
	for i := range list {
		if e := &list[i]; e.ofRow() {
			a.applyToRow(s, e)
		} else {
			a.applyToState(s, e)
		}
	}
	for _, e := range list {
		if e.kind == noisy {
			s.rows[e.index].checked = a.isSensorsFault(s, e.index)
		}
	}
	a.allowForFaults(s)
	if slices.ContainsFunc(list, func(e explanation) bool { return e.kind == overrule }) {
		for j, added := range a.Overrule(&s.State, a.readings) {
			if added > 0 {
				s.states[j].reopen()
			}
		}
	}
}

func (a *Auditor) applyToRow(s *State, e *explanation) {
	r := &s.rows[e.index]
	if e.group > 0 && (e.kind == offset || e.kind == noisy) {
		r.blamedAt = s.Tick
	}
	switch e.kind {
	case wild:
		for i := range a.readings {
			if reading := &a.readings[i]; int(reading.Row) == e.index {
				reading.Variance, reading.Outlier = a.White(&s.State, reading)+square(e.size), true
			}
		}
	case stuck:
		r.stuck, r.stuckBefore, r.stuckAt = r.y == e.size, true, e.size
	case offset:
		r.abrupt = r.abrupt || e.group > 0 && r.since == s.step
		a.applyOffset(s, e)
	case noisy:
		if e.group > 0 || r.extra > 0 {
			r.extra = square(e.size)
		}
	case repair:
		if j := s.Find(e.index, kalman.Fault); j > 0 {
			a.RemoveHidden(&s.State, j)
		}
		r.fault = fault{stuck: r.stuck, stuckBefore: r.stuckBefore, stuckAt: r.stuckAt}
	}
}

func (a *Auditor) applyToState(s *State, e *explanation) {
	if e.kind == manoeuvre {
		if s.Extra = extended(s.Extra, a.States()); e.group > 0 || s.Extra[e.index] > 0 {
			s.Extra[e.index] = e.rate
		}
		return
	}
	if e.kind == jump {
		a.Widen(&s.State, e.index, square(e.size))
		s.states[e.index].reopen()
	}
	// What is taken for a jump may be a sensor that has stuck far off.
	for _, reading := range a.readings {
		r := &s.rows[reading.Row]
		r.abrupt = r.abrupt || r.since == s.step
	}
}

// isSensorsFault reports whether a noisy row is at fault, and not the model: quiet rows can
// check it, and it is the only noisy one or they are the majority.
func (a *Auditor) isSensorsFault(s *State, row int) bool {
	quiet := func(i int) bool { return a.healthy(s, i) && !a.tooNoisy(s, i) }
	noisy, others := 0, 0
	for i := range s.rows {
		switch {
		case !a.healthy(s, i) || !a.Related(i, row):
		case quiet(i):
			others++
		default:
			noisy++
		}
	}
	return (noisy <= 1 || others > noisy) && a.Checks(&s.State, quiet, row)
}
