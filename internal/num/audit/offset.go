package audit

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// applyOffset gives a row a hidden state for its error. That one model covers a step, a
// drift and a sensor that lies smoothly, and the row still contributes what it can.
func (a *Auditor) applyOffset(s *State, e *explanation) {
	r, j := &s.rows[e.index], s.Find(e.index, kalman.Fault)
	switch wander := a.wanders(s, e.index); {
	case wander > 0 && e.group > 0: // which follows an error of any size
		a.Widen(&s.State, wander, square(e.size))
		if !r.named {
			r.first = r.error + e.size
		}
		return
	case j == 0 && e.group == 0:
		return
	case j == 0:
		j = a.AddHidden(&s.State, kalman.Hidden{Row: e.index, Kind: kalman.Fault, Prior: square(e.size), Decay: 1})
		r.readings = 0
	case e.group > 0:
		a.Widen(&s.State, j, square(e.size))
	}
	if e.group > 0 && !r.named {
		r.first, r.namedFrom = r.error+e.size, e.namedFrom
	}
	s.Hidden[j-a.States()].Noise = max(e.rate, a.slowestDrift(s, e.index))
}

// wanders is the place of a row's wander if that is learned, and otherwise 0.
func (a *Auditor) wanders(s *State, row int) int {
	if !a.unknown(row).Wander {
		return 0
	}
	return s.Find(row, kalman.Wander)
}

// allowed is the variance of a healthy row's error on one reading: white noise and wander.
func (a *Auditor) allowed(s *State, row int) float64 {
	noise := a.RowNoise(s.Noise, row)
	return noise.White + noise.Wander
}

// tolerance is the squared error from which a row is named: twice what its noise allows.
// Real errors that wander have long tails, as when the sun shines on a thermometer. So the error
// of such a row must also be 6 times its long-run RMS error, and 6 times what its peers' allow.
func (a *Auditor) tolerance(s *State, row int) float64 {
	tolerance := namingDistance * namingDistance * a.allowed(s, row)
	if r, noise := &s.rows[row], a.RowNoise(s.Noise, row); r.history > 0 {
		tolerance = max(tolerance, DefaultGate*DefaultGate*max(r.usual, noise.Bias+noise.Wander))
	}
	return tolerance
}

// slowestDrift is the least variance that an offset gains on a tick. It follows a drift
// of 0.01 sd a reading to within 0.1 sd.
func (a *Auditor) slowestDrift(s *State, row int) float64 {
	noise := a.RowNoise(s.Noise, row)
	return noise.White / 100 / float64(max(s.rows[row].gap, 1))
}

// follow keeps track of the slow errors of the rows that have just read.
//
// An offset is drawn back towards 0 from twice its size, so that offsets in all rows do
// not set the estimate adrift.
func (a *Auditor) follow(s *State) {
	a.errors = zeroed(a.errors, a.Places())
	open := 0.0 // offsets that are not named may be one and the same, so they share a size
	for i, h := range s.Hidden {
		if h.Row < 0 || h.Kind == kalman.Gain {
			continue
		}
		a.errors[h.Row][h.Kind] = a.States() + i
		if h.Kind == kalman.Fault && !s.rows[h.Row].named && a.allowed(s, h.Row) > 0 {
			open = max(open, square(s.X[a.States()+i])/a.allowed(s, h.Row))
		}
	}
	for _, reading := range a.readings {
		row, at := int(reading.Row), a.errors[reading.Row]
		if j := at[kalman.Fault]; j > 0 {
			allowed := a.allowed(s, row)
			drawBack(&s.Hidden[j-a.States()], max(allowed, namingDistance*namingDistance*max(square(s.X[j]), open*allowed)))
		}
		if j := at[kalman.Wander]; j > 0 && a.unknown(row).Wander {
			s.rows[row].weighWander(&s.Hidden[j-a.States()], s.X[j])
		}
		if a.Audits && !s.rows[row].stuck {
			a.judge(s, row, at)
		}
	}
}

// weighWander gives a learned wander w more noise the larger it is, so that the estimate stays
// with the bulk of the sensors. With its variance σ², the factor is 1 + w²/16σ² for a named row,
// as under Student's t. Other rows get the root of that, as under Huber's loss, which leads to
// their median. Student's t would lock on to any one that is near the estimate, and drift with it.
func (r *row) weighWander(h *kalman.Hidden, w float64) {
	factor := 1 + square(w)/(wanderTails*h.Prior)
	if !r.named {
		factor = math.Sqrt(factor)
	}
	h.Noise = float64(1+r.extraShare) * (1 - h.Decay*h.Decay) * h.Prior * factor
}

// followExtraShare follows the spells in which a row that wanders is far noisier than usual, as real
// sensors are by day or in a storm. Its noise grows until its NIS is about 2.
func (r *row) followExtraShare(nis float64) {
	const readings, most = 64, 1e6
	r.extraShare = max(0, min((1+r.extraShare)*(1+float32(min(nis, DefaultGate*DefaultGate)-2)/readings)-1, most))
}

// drawBack sets the decay d under which a state has this variance v in the long run: v = Noise/(1 − d²).
func drawBack(h *kalman.Hidden, variance float64) {
	if h.Noise < variance {
		h.Decay = math.Sqrt(1 - h.Noise/variance)
	}
}

// tied reports whether a row's offset could as well be that of another, as no row that is
// free of one can check it.
func (a *Auditor) tied(s *State, row int) bool {
	return slices.ContainsFunc(s.Hidden, func(h kalman.Hidden) bool {
		return h.Kind == kalman.Fault && h.Row != row && !s.rows[h.Row].named && a.Related(h.Row, row)
	}) && !a.checkedByClean(s, row)
}

func (a *Auditor) checkedByClean(s *State, row int) bool {
	return a.Checks(&s.State, func(i int) bool { return a.healthy(s, i) && s.Find(i, kalman.Fault) == 0 }, row)
}

// judge names a row whose error matters and is beyond doubt. at has the places of its hidden states.
func (a *Auditor) judge(s *State, row int, at [kalman.Fault + 1]int) {
	r, fault, wanders := &s.rows[row], at[kalman.Fault], at[kalman.Wander] > 0 && a.unknown(row).Wander
	if r.error = 0; fault == 0 && !wanders {
		r.named = false
		return
	}
	for kind, j := range at {
		if j > 0 && (wanders || kalman.Kind(kind) == kalman.Fault) {
			r.error += s.X[j]
		}
	}
	size, tolerance := square(r.error), a.tolerance(s, row)
	r.readings = min(r.readings+1, glitchLength)
	switch {
	case r.named:
		r.named = !wanders || size > tolerance/(namingDistance*namingDistance)
	case size > tolerance && s.step >= r.namedFrom && r.readings == glitchLength && (!wanders || r.history > firstCheck):
		r.named = fault == 0 || size > certainDistance*certainDistance*s.P.Variance(fault) && !a.tied(s, row)
	}
	if wanders && !r.named {
		r.history = min(r.history+1, longHistory)
		r.usual += (size - r.usual) / float64(r.history)
	}
}
