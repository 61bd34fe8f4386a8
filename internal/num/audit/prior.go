package audit

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// priorCheck filters the first readings a second time, from a vaguer prior. A prior that is
// some standard deviations off gives no outlier, and neither does one that the readings have
// hardly touched. So an estimate is relied on only once both filters give about the same.
type priorCheck struct {
	vague kalman.State
	left  int // steps; 0 once the filters have agreed
}

func (c *priorCheck) start(s *kalman.State) {
	c.vague.Copy(s)
	c.vague.P.Scale(vaguerPrior)
	c.left = priorSteps
}

func (c *priorCheck) copy(from *priorCheck) {
	if c.left = from.left; c.left > 0 {
		c.vague.Copy(&from.vague)
	}
}

// coast moves s to a later tick with no readings.
func (a *Auditor) coast(s *State, tick int64) {
	if c := &s.priorCheck; c.left > 0 {
		c.vague.Hold(s.U)
		a.untraced(func() { a.Coast(&c.vague, tick) })
	}
	a.Coast(&s.State, tick)
}

func (a *Auditor) untraced(do func()) {
	trace := a.Trace
	a.Trace = nil
	do()
	a.Trace = trace
}

// stepVaguer takes the second filter through the step that s has been predicted to. What
// the explanations have added to the variances of s, it adds too.
func (a *Auditor) stepVaguer(s *State, before []float64) {
	vague := &s.priorCheck.vague
	a.untraced(func() {
		a.Coast(vague, s.Tick-1)
		vague.Hold(s.U)
		a.SetNoise(vague, s.Noise)
		a.Predict(vague)
		for j, v := range before {
			if added := s.P.Variance(j) - v; added > v {
				a.Widen(vague, j, added)
			}
		}
		a.Update(vague, a.readings)
	})
}

// compare ends the check if the prior holds under half of what is known of each state,
// and has moved none by an amount that matters.
func (c *priorCheck) compare(s *State) {
	c.left--
	for j := range s.states {
		v := s.P.Variance(j)
		if c.vague.P.Variance(j) > 2*v || math.Abs(c.vague.X[j]-s.X[j]) > namingDistance*math.Sqrt(v)+1e-12*math.Abs(s.X[j]) {
			return
		}
	}
	c.left = 0
}
