package kalman

import (
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// State is the estimate after one tick, with all else that the next step depends on.
type State struct {
	Tick   int64
	X      []float64 // the model's states, and then the hidden ones
	P      ud.Factor
	U      []float64 // the input that is held
	Hidden []Hidden
	Noise  *Noise
	// Extra is process noise beyond Q: a variance per tick for each of the model's states. It
	// may be empty.
	Extra []float64
	// Lost is set while the estimate is so uncertain that no linearisation of the sensors'
	// functions is valid, and P cannot be trusted.
	Lost bool

	tangentHolds bool          // the functions were nearly linear when last tested
	recent       []lastReading // by row, up to the last nonlinear row that has read
	// pastInputs holds a few recent inputs, end to end. An input may move a sensor, so what is
	// observable depends on where the sensor has lately been.
	pastInputs     []float64
	pastInputsTick int64
}

// NewState returns the prior, at tick 0.
func (f *Filter) NewState() *State {
	s := &State{U: make([]float64, len(f.b)), Noise: f.given}
	f.SetPrior(s)
	return s
}

// Copy makes s the same as from.
func (s *State) Copy(from *State) {
	s.Tick, s.Noise, s.Lost, s.tangentHolds = from.Tick, from.Noise, from.Lost, from.tangentHolds
	s.X, s.U, s.Extra = append(s.X[:0], from.X...), append(s.U[:0], from.U...), append(s.Extra[:0], from.Extra...)
	s.Hidden, s.recent = append(s.Hidden[:0], from.Hidden...), append(s.recent[:0], from.recent...)
	s.pastInputs, s.pastInputsTick = append(s.pastInputs[:0], from.pastInputs...), from.pastInputsTick
	s.P.Copy(&from.P)
}

// Hold sets the input from now on, and reports whether it changed. An entry of u that is not
// finite keeps its old value.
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

// SetPrior resets the estimate of s to X0 and P0.
func (f *Filter) SetPrior(s *State) {
	s.X, s.Hidden, s.recent, s.Lost, s.tangentHolds = append(s.X[:0], f.x0...), s.Hidden[:0], s.recent[:0], false, false
	s.P.Copy(&f.p0)
}

// Usable reports whether x and its row-major covariance are finite, and have the right size.
func Usable(x, covariance []float64, states int) bool {
	return len(x) == states && len(covariance) == states*states && inRange(x) && allFinite(covariance)
}

// Set replaces the estimate of s with a [Usable] one, which covers the model's states and then
// the given hidden ones.
func (f *Filter) Set(s *State, x, covariance []float64, hidden []Hidden) {
	s.X, s.Hidden, s.Lost = append(s.X[:0], x...), append(s.Hidden[:0], hidden...), false
	if len(s.P.D) != len(x) {
		s.P = ud.New(len(x))
	}
	f.factor(&s.P, covariance)
}

func (f *Filter) factor(p *ud.Factor, covariance []float64) {
	f.dense = slicesx.Resize(f.dense, len(covariance)+2*len(p.D))
	copy(f.dense, covariance)
	p.Set(f.dense, f.dense[len(covariance):])
	for j, d := range p.D {
		p.D[j] = min(d, maxMagnitude) // still diffuse, and far from overflow
	}
}

// Widen adds variance to one state, as a jump of that size would.
func (f *Filter) Widen(s *State, state int, variance float64) {
	f.bind(s)
	variance = min(variance, maxMagnitude)
	s.P.AddVariance(state, variance, f.cross)
	s.tangentHolds = s.tangentHolds && state >= f.n
	f.Trace.widen(state, variance)
}
