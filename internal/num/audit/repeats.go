package audit

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// repeats follows a row's runs of equal values. A stuck sensor needs this test of its
// own, because the likelihood favours a sensor with no noise.
type repeats struct {
	y          float64
	resolution float64 // the step of which its changes are multiples
	since      int64   // the step of the run's first reading, or 0 before any
	surprise   float32 // −ln of the run's probability
	run        float32 // how often the value has been repeated
	same, all  float32 // of the readings before the run, how many were repeats, and how many there were
}

// countRepeat takes a reading whose noise has this variance.
func (r *row) countRepeat(reading *kalman.Reading, step int64, noise float64) {
	// The usual rate of repeats is known from so many readings at most, since real ones
	// come in spells.
	const memory = 64
	const unrounded = 0.004 // as for a step of 0.01 standard deviations
	const averaged = 1e-15  // means of equal values differ by rounding
	change := math.Abs(reading.Y - r.y)
	if r.since > 0 && change <= averaged*math.Abs(r.y) {
		// A repeat is as likely as it has been so far, or as the noise is to stay within one
		// step. A few values that show no rounding at all say as much as a long history.
		all, rounded := r.all, 0.0
		if r.all-r.same >= glitchLength/2 {
			if rounded = math.Erf(r.resolution / math.Sqrt(8*noise+math.SmallestNonzeroFloat64)); r.same == 0 && rounded < unrounded {
				all = memory
			}
		}
		usual := float64((r.same + r.run + 0.5) / (all + r.run + 1))
		r.surprise, r.run = r.surprise-float32(math.Log(max(usual, rounded))), r.run+1
		return
	}
	if r.since > 0 {
		if !r.stuck && r.surprise < stuckCost/2 { // a spell that was cut short says nothing of the usual
			r.same, r.all = r.same+r.run, r.all+r.run+1
		}
		if r.all > memory {
			r.same, r.all = r.same*(memory/r.all), memory
		}
		if reading.Count == 1 {
			r.resolve(change)
		}
	}
	r.y, r.since, r.surprise, r.run, r.abrupt = reading.Y, step, 0, 0, false
}

// resolve takes one step of Euclid's algorithm. Values that are not rounded soon bring
// the resolution down to nothing.
func (r *repeats) resolve(change float64) {
	const misprint, finest = 0.02, 1e-6
	if r.resolution > 0 && r.resolution < finest*change {
		return
	}
	switch left := math.Abs(change - r.resolution*math.RoundToEven(change/r.resolution)); {
	case r.resolution == 0 || change < misprint*r.resolution:
		r.resolution = change
	case left > misprint*r.resolution:
		r.resolution = left
	}
}

// setAsideStuck adopts a run of equal values that chance cannot explain, or a shorter
// one that is also far out, or is at a value where the row has stuck before. Explanations that
// were adopted since the run began are revoked.
func (a *Auditor) setAsideStuck(s *State, log []*Tick) {
	for _, reading := range log[len(log)-1].Readings {
		r := &s.rows[reading.Row]
		surprise := r.surprise
		if r.abrupt || r.named {
			surprise += alarmLevel
		}
		if r.stuckBefore && r.y == r.stuckAt {
			surprise += stuckCost - repairCost
		}
		if r.stuck || surprise < stuckCost && !a.frozenFromStart(s, int(reading.Row)) {
			continue
		}
		span := a.span(log, r.since-1, a.horizon(), s.revisions)
		if len(span) < 2 {
			continue
		}
		s.groups++
		e := explanation{kind: stuck, index: int(reading.Row), onset: max(r.since, span[0].step+1), size: r.y, group: s.groups}
		a.adopt(s, span, a.search.merge(s, revoked{e.onset - 1, 0}, e), e.onset)
	}
}

// frozenFromStart reports whether a row has not changed since its first few readings, while one
// that reads the same states does, and an alarm says that they disagree. It has no usual rate
// of repeats to go by.
func (a *Auditor) frozenFromStart(s *State, row int) bool {
	if r := &s.rows[row]; r.all >= glitchLength || r.run < 2*glitchLength {
		return false
	}
	changes, alarm := false, false
	for i := range s.rows {
		if r := &s.rows[i]; a.healthy(s, i) && a.Related(i, row) {
			changes, alarm = changes || r.all >= glitchLength, alarm || max(r.high.sum, r.low.sum, r.wide.sum) > alarmLevel
		}
	}
	return changes && alarm
}
