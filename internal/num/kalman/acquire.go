package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// When the prediction is so wide that the sensors' functions bend across it, no
// tangent there is of use. The readings are then solved together, by Gauss-Newton
// from several starts, and linearised at the solution if there is just one.

// search is the working memory of acquire.
type search struct {
	modes        []float64 // the solution from each start
	costs        []float64
	trial, step  []float64
	profilesKept []profile
}

func (w *search) mode(k int) []float64 { return w.modes[k*len(w.step):][:len(w.step)] }

// acquire reports whether it found the state, and then leaves the observations
// linearised there. Otherwise it leaves them and their profiles as they were.
func (f *Filter) acquire(s *State) bool {
	starts, bend := 1, 0.0
	for i := range f.observations {
		if v := &f.profiles[i]; !(v.bend <= folded*v.spread) {
			starts, bend = f.allStarts(), max(bend, v.bend)
		}
	}
	own := len(f.observations)
	f.profiles, f.search.profilesKept = f.search.profilesKept, f.profiles
	found := f.locate(s, starts) || starts > 1 && f.recall(s, bend) && f.locate(s, starts)
	f.profiles, f.search.profilesKept = f.search.profilesKept, f.profiles
	if !found {
		f.observations = f.observations[:own]
	}
	return found
}

// lastReading is that of a nonlinear row.
type lastReading struct {
	tick, gap int64 // gap is 0 until there has been one
	y, noise  float64
	rate      float64 // its change per tick, or NaN
	waited    int32   // how many have come since the state was lost
}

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

// remember notes the nonlinear readings of an update, for recall.
func (f *Filter) remember(s *State) {
	for i := range f.observations {
		o := &f.observations[i]
		if r := &f.rows[o.Row]; r.h != nil && o.Reading != Recalled && o.Variance > 0 {
			last := s.last(o.Row)
			now := lastReading{tick: s.Tick, gap: 1, y: o.y, noise: o.base, rate: math.NaN(), waited: min(last.waited+1, longestWait)}
			if last.fresh(s.Tick) {
				now.gap = s.Tick - last.tick
				now.rate = r.difference(o.y, last.y) / float64(now.gap)
			}
			*last = now
		}
	}
	for i := 0; !s.Lost && i < len(s.recent); i++ {
		s.recent[i].waited = 0
	}
	const inputs, apart = 4, 5 // ticks
	if len(s.U) > 0 && (len(s.earlier) == 0 || s.Tick-s.earlierAt >= apart) {
		kept := min(len(s.earlier), (inputs-1)*len(s.U))
		s.earlier, s.earlierAt = append(append(s.earlier[:0], s.earlier[len(s.earlier)-kept:]...), s.U...), s.Tick
	}
}

// recall adds the last readings of other nonlinear rows, for sensors that take
// turns. Each is given the noise of how fast it has been changing, and is left out
// unless that is below the bend, so that the estimate cannot have used it already.
func (f *Filter) recall(s *State, bend float64) bool {
	const margin = 2
	own := len(f.observations)
	for row, last := range s.recent {
		if !last.fresh(s.Tick) || !finite(last.rate) || slices.ContainsFunc(f.observations, func(o Observation) bool { return o.Row == row }) {
			continue
		}
		if noise := margin*last.noise + square(margin*last.rate*float64(s.Tick-last.tick)); !(noise > bend) {
			f.observe(row, last.y, 1, noise)
		}
	}
	return len(f.observations) > own
}

// locate linearises at the best solution from so many starts, and reports whether
// that is the only one and the functions are straight around it.
func (f *Filter) locate(s *State, starts int) bool {
	const (
		rival = 10 // in cost: odds of 1 to 150
		apart = 6  // standard deviations between two solutions
	)
	w := &f.search
	// One reading that fixes nothing from the first start fixes nothing from any.
	if starts > 1 && len(f.observations) == 1 {
		if x, cost := f.bestSolution(s, 1); cost < undefinedCost && !f.straightAt(s, x) {
			return false
		}
	}
	x, least := f.bestSolution(s, starts)
	if !f.straightAt(s, x) {
		return false
	}
	for k, cost := range w.costs {
		if cost < least+rival && s.P.Distance(floats.SubTo(w.step, w.mode(k), x)) > apart*apart {
			return false
		}
	}
	return true
}

// allStarts are the prediction, and a deviation to either side along each column of U.
func (f *Filter) allStarts() int { return 1 + 2*f.n }

// bestSolution descends from so many starts.
func (f *Filter) bestSolution(s *State, starts int) (x []float64, cost float64) {
	w := &f.search
	w.modes, w.costs = sized(w.modes, starts*len(s.X)), sized(w.costs, starts)
	w.trial, w.step = sized(w.trial, len(s.X)), sized(w.step, len(s.X))
	for k := range starts {
		x := w.mode(k)
		if copy(x, s.X); k > 0 {
			j, side := (k-1)/2, float64(1-k%2*2)
			sigmaPoint(x, s.X, &f.predicted, j, side*math.Sqrt(f.predicted.D[j]))
		}
		w.costs[k] = f.descend(s, x)
	}
	best := floats.MinIdx(w.costs)
	return w.mode(best), w.costs[best]
}

// straightAt linearises at x, and tests that over the covariance which results.
func (f *Filter) straightAt(s *State, x []float64) bool {
	f.tangents(s, x)
	if slices.ContainsFunc(f.observations, func(o Observation) bool { return !o.defined() }) {
		return false
	}
	f.update(s, 0, nil)
	f.probe(x, s.U, &s.P)
	return !f.curved(tolerably)
}

// Past this many standard deviations a residual costs in proportion, not as its
// square (Huber), so that a wild reading cannot drag the solution away.
const huber = 3

// undefinedCost is that of a point where a function has no value.
const undefinedCost = maxMagnitude

// descend moves x to the nearest minimum of the cost, and returns that.
func (f *Filter) descend(s *State, x []float64) float64 {
	const (
		mostSteps    = 40
		mostHalvings = 30
		converged    = 1e-3
	)
	w, cost := &f.search, f.cost(s, x)
	for range mostSteps {
		f.tangents(s, x)
		for i := range f.observations {
			o := &f.observations[i]
			o.noise *= max(1, f.misfitAt(o, x)/huber)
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

// misfitAt is an observation's residual at x, where it was evaluated, in standard deviations.
func (f *Filter) misfitAt(o *Observation, x []float64) float64 {
	const exact = 1e-9 // the deviation that stands for none, over the value
	return math.Abs(f.rows[o.Row].difference(o.y, f.value(o.Row, x))) / math.Sqrt(o.base+square(exact*o.y)+1/maxMagnitude)
}

// cost is −2 log of the posterior density at x, but for a constant.
func (f *Filter) cost(s *State, x []float64) float64 {
	cost := f.predicted.Distance(floats.SubTo(f.cross, x, s.X))
	f.evaluateAll(x, s.U, false)
	for i := range f.observations {
		switch z := f.misfitAt(&f.observations[i], x); {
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
