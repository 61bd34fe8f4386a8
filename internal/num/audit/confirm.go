package audit

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// stateCheck follows whether the readings have confirmed one state's estimate.
type stateCheck struct {
	level     float64 // its variance at the last check
	readings  int32   // how many steps have observed it since it was last confirmed
	confirmed bool

	inherited timing  // the ticks on which another filter's estimate has held its variance down
	fused     float64 // its variance after the last such estimate
}

// reopen asks for a state to be confirmed anew.
func (c *stateCheck) reopen() { c.level, c.readings, c.confirmed = math.Inf(1), 1, false }

// confirm updates the checks after a step. The first reading of a state only sets its estimate,
// and might be wild. The state is confirmed by a later reading that agrees with the prediction,
// which shows in a variance that falls no faster than by averaging. A velocity needs one
// reading more than a position, because it takes a tick to show in the readings.
func (a *Auditor) confirm(s *State, observations []kalman.Observation, outliers bool) {
	const (
		steepest = 3 // a second reading of a constant halves its variance
		// A variance below this share of the process noise may go on falling steeply for ever.
		negligible = 1e-4
	)
	s.overruleCost = 0
	if !s.anyUnconfirmed() {
		return
	}
	if outliers {
		for i, depth := range a.Depths(observations, true) {
			c := &s.states[i]
			if depth < 0 || c.confirmed {
				continue
			}
			// One outlier overrules a prior. It takes two to overrule a reading.
			if c.level = math.Inf(1); depth == 0 && c.readings == 0 {
				s.overruleCost = priorCost
			} else if s.overruleCost == 0 {
				s.overruleCost = wildCost
			}
		}
	}
	variances := a.variances(s)
	for i, depth := range a.Depths(observations, false) {
		c, v, growth := &s.states[i], variances[i], s.Noise.Growth[i]
		if c.confirmed || depth < 0 {
			continue
		}
		c.readings++
		exact := v <= negligible*growth || growth == 0
		steep := steepest*v < c.level && (!exact || int(c.readings) <= depth+1 || math.IsInf(c.level, 1))
		c.confirmed, c.level = !steep && !s.Lost && int(c.readings) > depth, v
	}
}

func (s *State) anyUnconfirmed() bool {
	for i := range s.states {
		if !s.states[i].confirmed {
			return true
		}
	}
	return false
}
