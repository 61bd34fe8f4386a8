package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// When the prediction is so uncertain that the sensors' functions are far from linear
// across it, their Jacobians at its mean mislead. The filter then looks for the mode of the
// posterior (the MAP estimate) by Gauss-Newton from several starting points, and
// linearises there if it finds only one.

// modeSearch is the working memory of lineariseAtMode.
type modeSearch struct {
	modes            []float64 // the minimum reached from each starting point
	costs            []float64
	trial, step      []float64
	savedRegressions []regression
}

func (w *modeSearch) mode(k int) []float64 { return w.modes[k*len(w.step):][:len(w.step)] }

// lineariseAtMode linearises the observations at the mode of the posterior, and reports
// whether it found a unique one. If not, the caller must linearise them again; their
// regressions are as they were.
func (f *Filter) lineariseAtMode(s *State) bool {
	starts, unexplained := 1, 0.0
	for i := range f.observations {
		if v := &f.regressions[i]; !(v.unexplained <= multimodalRatio*v.explained) {
			starts, unexplained = f.allStarts(), max(unexplained, v.unexplained)
		}
	}
	own := len(f.observations)
	f.regressions, f.search.savedRegressions = f.search.savedRegressions, f.regressions
	found := f.findUniqueMode(s, starts) || starts > 1 && f.addEarlierReadings(s, unexplained) && f.findUniqueMode(s, starts)
	f.regressions, f.search.savedRegressions = f.search.savedRegressions, f.regressions
	if !found {
		f.observations = f.observations[:own]
	}
	return found
}

// lastReading is the latest reading of a nonlinear row. Sensors that take turns may never fix
// the state within one tick, so the search for the mode can use these too.
type lastReading struct {
	tick, gap int64 // gap is the ticks since the reading before, or 0 if the row has not read
	y, noise  float64
	rate      float64 // the change in y per tick, or NaN
	sinceLost int32   // the row's readings since State.Lost was set
}

// fresh reports whether the reading is at most 20 ticks, or 3 of its own gaps, old.
func (l *lastReading) fresh(tick int64) bool {
	const ticks, gaps = 20, 3
	return l.gap > 0 && tick-l.tick <= max(ticks, gaps*l.gap)
}

func (s *State) last(row int) *lastReading {
	for len(s.recent) <= row {
		s.recent = append(s.recent, lastReading{})
	}
	return &s.recent[row]
}

// saveReadings stores the nonlinear readings of an update in s, and now and then the input.
func (f *Filter) saveReadings(s *State) {
	for i := range f.observations {
		o := &f.observations[i]
		if r := &f.rows[o.Row]; r.h != nil && o.Reading != Recalled && o.Variance > 0 {
			last := s.last(o.Row)
			now := lastReading{tick: s.Tick, gap: 1, y: o.y, noise: o.white, rate: math.NaN(), sinceLost: min(last.sinceLost+1, mostDeferred)}
			if last.fresh(s.Tick) {
				now.gap = s.Tick - last.tick
				now.rate = r.difference(o.y, last.y) / float64(now.gap)
			}
			*last = now
		}
	}
	for i := 0; !s.Lost && i < len(s.recent); i++ {
		s.recent[i].sinceLost = 0
	}
	const inputs, apart = 4, 5 // ticks
	if len(s.U) > 0 && (len(s.pastInputs) == 0 || s.Tick-s.pastInputsTick >= apart) {
		kept := min(len(s.pastInputs), (inputs-1)*len(s.U))
		s.pastInputs, s.pastInputsTick = append(append(s.pastInputs[:0], s.pastInputs[len(s.pastInputs)-kept:]...), s.U...), s.Tick
	}
}

// addEarlierReadings adds the last reading of each nonlinear row that did not read in this
// tick, and reports whether it added any. A reading of some age gets the variance
//
//	2 R + (2 · rate · age)²
//
// and is left out if that exceeds the given variance of the linearisation error. One that
// passes is too precise for the estimate to have absorbed it, so it does not count twice.
func (f *Filter) addEarlierReadings(s *State, unexplained float64) bool {
	const margin = 2
	own := len(f.observations)
	for row, last := range s.recent {
		if !last.fresh(s.Tick) || !finite(last.rate) || slices.ContainsFunc(f.observations, func(o Observation) bool { return o.Row == row }) {
			continue
		}
		if noise := margin*last.noise + square(margin*last.rate*float64(s.Tick-last.tick)); !(noise > unexplained) {
			f.observe(row, last.y, 1, noise)
		}
	}
	return len(f.observations) > own
}

// findUniqueMode linearises at the best mode found from so many starting points. It reports
// whether the functions are nearly linear around it, and no distant mode is nearly as good.
func (f *Filter) findUniqueMode(s *State, starts int) bool {
	const (
		costMargin = 10 // a mode that costs this much more is 150 times less likely
		apart      = 6  // standard deviations from which two modes are distinct
	)
	w := &f.search
	// If a single reading does not fix the state from the first starting point, it will not
	// from any other.
	if starts > 1 && len(f.observations) == 1 {
		if x, cost := f.bestMode(s, 1); cost < undefinedCost && !f.linearAround(s, x) {
			return false
		}
	}
	x, least := f.bestMode(s, starts)
	if !f.linearAround(s, x) {
		return false
	}
	for k, cost := range w.costs {
		if cost < least+costMargin && s.P.Distance(floats.SubTo(w.step, w.mode(k), x)) > apart*apart {
			return false
		}
	}
	return true
}

// allStarts counts the starting points: the prediction, and one standard deviation to either
// side of it along each column of U.
func (f *Filter) allStarts() int { return 1 + 2*f.n }

// bestMode runs Gauss-Newton from so many starting points, and returns the result of least
// cost.
func (f *Filter) bestMode(s *State, starts int) (x []float64, cost float64) {
	w := &f.search
	w.modes, w.costs = slicesx.Resize(w.modes, starts*len(s.X)), slicesx.Resize(w.costs, starts)
	w.trial, w.step = slicesx.Resize(w.trial, len(s.X)), slicesx.Resize(w.step, len(s.X))
	for k := range starts {
		x := w.mode(k)
		if copy(x, s.X); k > 0 {
			j, side := (k-1)/2, float64(1-k%2*2)
			sigmaPoint(x, s.X, &f.predicted, j, side*math.Sqrt(f.predicted.D[j]))
		}
		w.costs[k] = f.gaussNewton(s, x)
	}
	best := floats.MinIdx(w.costs)
	return w.mode(best), w.costs[best]
}

// linearAround linearises at x, and reports whether the functions are nearly linear over the
// posterior covariance that results. It leaves that covariance in s.P.
func (f *Filter) linearAround(s *State, x []float64) bool {
	f.lineariseAt(s, x)
	if slices.ContainsFunc(f.observations, func(o Observation) bool { return !o.defined() }) {
		return false
	}
	f.update(s, 0, nil)
	f.regress(x, s.U, &s.P)
	return !f.nonlinearBeyond(posteriorTolerance)
}

// The cost of a residual of z standard deviations is Huber's: z² up to this bound, and linear
// beyond it, so that one wild reading cannot drag the mode away.
const huber = 3

// undefinedCost is the cost of a point at which a sensor's function is not defined.
const undefinedCost = maxMagnitude

// gaussNewton moves x to the nearest minimum of the cost, and returns the cost there. Each
// step is a Kalman update linearised at x, as in the iterated extended filter, and is halved
// until the cost does not rise.
func (f *Filter) gaussNewton(s *State, x []float64) float64 {
	const (
		mostSteps    = 40
		mostHalvings = 30
		converged    = 1e-3
	)
	w, cost := &f.search, f.cost(s, x)
	for range mostSteps {
		f.lineariseAt(s, x)
		for i := range f.observations {
			o := &f.observations[i]
			o.noise *= max(1, f.standardResidual(o, x)/huber)
		}
		f.update(s, 0, nil)
		floats.Sub(floats.AddTo(w.step, s.X, f.shift), x)
		before := cost
		for range mostHalvings {
			if tried := f.cost(s, floats.AddTo(w.trial, x, w.step)); tried <= cost {
				cost = tried
				copy(x, w.trial)
				break
			}
			floats.Scale(0.5, w.step)
		}
		if before-cost < converged {
			break
		}
	}
	return cost
}

// standardResidual is |y − h(x)|/√R. The sensor must have been evaluated at x.
func (f *Filter) standardResidual(o *Observation, x []float64) float64 {
	const exact = 1e-9 // the relative deviation given to a reading without noise
	return math.Abs(f.rows[o.Row].difference(o.y, f.value(o.Row, x))) / math.Sqrt(o.white+square(exact*o.y)+1/maxMagnitude)
}

// cost is −2 log of the posterior density at x, up to a constant. With the prediction x̄ and
// the standard residuals z, it is (x − x̄)ᵀP⁻¹(x − x̄) + Σ Huber(z).
func (f *Filter) cost(s *State, x []float64) float64 {
	cost := f.predicted.Distance(floats.SubTo(f.cross, x, s.X))
	f.evaluateAll(x, s.U, false)
	for i := range f.observations {
		switch z := f.standardResidual(&f.observations[i], x); {
		case z <= huber:
			cost += z * z
		case z < undefinedCost:
			cost += huber * (2*z - huber)
		default:
			cost += undefinedCost
		}
	}
	return cost
}
