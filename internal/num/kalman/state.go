package kalman

import "github.com/kalmesh/kalmesh/internal/num/ud"

// State is a filter after one tick.
type State struct {
	Tick   int64
	X      []float64 // the model's states, and then the hidden ones
	P      ud.Factor
	U      []float64 // the input that is held
	Hidden []Hidden
	Noise  *Noise
	// Extra is variance that each state of the model gains on each tick, beyond Q. It may be empty.
	Extra []float64
	// Lost says that the estimate is so vague that no linearisation of the sensors holds.
	Lost bool

	located bool          // a linearisation has held since the estimate was last vague
	recent  []lastReading // by row, as far as any is nonlinear
	// earlier has a few inputs of late, one after another, as a formula may read from a
	// place that they move.
	earlier   []float64
	earlierAt int64
}

// NewState returns the prior, at tick 0.
func (f *Filter) NewState() *State {
	s := &State{U: make([]float64, len(f.b)), Noise: f.given}
	f.SetPrior(s)
	return s
}

// Copy makes s the same as from.
func (s *State) Copy(from *State) {
	s.Tick, s.Noise, s.Lost, s.located = from.Tick, from.Noise, from.Lost, from.located
	s.X, s.U, s.Extra = append(s.X[:0], from.X...), append(s.U[:0], from.U...), append(s.Extra[:0], from.Extra...)
	s.Hidden, s.recent = append(s.Hidden[:0], from.Hidden...), append(s.recent[:0], from.recent...)
	s.earlier, s.earlierAt = append(s.earlier[:0], from.earlier...), from.earlierAt
	s.P.Copy(&from.P)
}

// Hold makes u the input from now on, but for its values that are not finite. It
// reports whether that is a change.
func (s *State) Hold(u []float64) (changed bool) {
	for i, v := range u[:min(len(u), len(s.U))] {
		if finite(v) && v != s.U[i] {
			s.U[i], changed = v, true
		}
	}
	return changed
}

// Prior returns the model's estimate of state i before any reading, and its variance.
func (f *Filter) Prior(i int) (x, variance float64) { return f.x0[i], f.p0.Variance(i) }

// SetPrior makes the model's prior the estimate of s.
func (f *Filter) SetPrior(s *State) {
	s.X, s.Hidden, s.recent, s.Lost, s.located = append(s.X[:0], f.x0...), s.Hidden[:0], s.recent[:0], false, false
	s.P.Copy(&f.p0)
}

// Usable reports whether x and the covariance are finite, and of so many states.
func Usable(x, covariance []float64, states int) bool {
	return len(x) == states && len(covariance) == states*states && inRange(x) && allFinite(covariance)
}

// Set replaces the estimate of s with a usable one, of the model's states and these hidden ones.
func (f *Filter) Set(s *State, x, covariance []float64, hidden []Hidden) {
	s.X, s.Hidden, s.Lost = append(s.X[:0], x...), append(s.Hidden[:0], hidden...), false
	if len(s.P.D) != len(x) {
		s.P = ud.New(len(x))
	}
	f.factor(&s.P, covariance)
}

func (f *Filter) factor(p *ud.Factor, covariance []float64) {
	f.square = sized(f.square, len(covariance)+2*len(p.D))
	copy(f.square, covariance)
	p.Set(f.square, f.square[len(covariance):])
	for j, d := range p.D {
		p.D[j] = min(d, maxMagnitude) // as diffuse as any more, and far from overflow
	}
}

// Widen adds variance to one state, as a jump of that size would.
func (f *Filter) Widen(s *State, state int, variance float64) {
	f.bind(s)
	variance = min(variance, maxMagnitude)
	s.P.AddVariance(state, variance, f.cross)
	s.located = s.located && state >= f.n
	f.Trace.widen(state, variance)
}
