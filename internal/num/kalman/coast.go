package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Up to this many ticks, stepping through a gap costs less than doubling.
const longestStepped = 32

// The backward pass crosses gaps up to this long, and starts anew before longer ones.
const longestTraced = 256

// Coast moves s to a later tick with no readings, on the input that it holds.
func (f *Filter) Coast(s *State, tick int64) {
	switch gap := tick - s.Tick; {
	case gap <= longestStepped, f.Trace != nil && gap <= longestTraced:
	case f.f != nil:
		f.coastNonlinear(s, tick)
	default:
		drift := make([]float64, f.n)
		addProduct(drift, f.b, s.U)
		f.leap(s, drift, tick-s.Tick)
	}
	for s.Tick < tick {
		f.Predict(s)
	}
}

// coastNonlinear steps for as long as that is quick. Past that, the estimate stands
// still and the covariance grows by the model's tangent there.
func (f *Filter) coastNonlinear(s *State, tick int64) {
	const work = 1e6 // multiplications: some milliseconds
	for range min(tick-s.Tick, int64(work/max(f.n*f.n*f.n, 100))+longestStepped) {
		f.Predict(s)
	}
	if s.Tick < tick {
		x := slices.Clone(s.X[:f.n])
		f.differentiate(s)
		f.leap(s, make([]float64, f.n), tick-s.Tick)
		// What the tangent does to the estimate is now part of its error.
		floats.Sub(s.X[:f.n], x)
		s.P.Add(1, s.X[:f.n])
		copy(s.X, x)
	}
}

// span is the model over many ticks: x ← A x + drift + w.
type span struct {
	a     []ud.Sparse
	drift []float64
	q     ud.Factor
	lost  []bool // states that have run away, whose rows of a are left out
}

// leap crosses a gap by doubling the span of the model.
func (f *Filter) leap(s *State, drift []float64, ticks int64) {
	m := span{a: f.transition(), drift: drift, q: ud.New(f.n), lost: make([]bool, f.n)}
	m.q.Copy(&s.Noise.q)
	f.addExtra(s, &m.q)
	f.age(s, float64(ticks))
	largest := 1.0
	for _, column := range m.a {
		for _, e := range column {
			largest = max(largest, math.Abs(e.Value))
		}
	}
	s.Tick += ticks
	for length := 2.0; ; length *= 2 {
		if ticks&1 == 1 {
			f.apply(&m, s.X, &s.P)
		}
		if ticks >>= 1; ticks == 0 {
			break
		}
		f.apply(&m, m.drift, &m.q)
		// Chains of integrators grow as a power of the length. Past that it is exponential.
		m.square(largest*math.Sqrt(maxVarianceGrowth)*length*length*length, f.column)
	}
	for i, lost := range m.lost {
		if lost {
			s.X[i] = f.x0[i]
			s.P.AddVariance(i, f.ceiling[i], f.column)
		}
	}
}

func (f *Filter) apply(m *span, x []float64, p *ud.Factor) {
	copy(f.next, m.drift)
	addProduct(f.next, m.a, x)
	copy(x, f.next)
	f.spare.Copy(&m.q)
	f.addMapped(m.a, p)
	f.keepSpare(p)
}

// square squares the matrix. A state is lost once its row passes the limit, or
// depends on a state that is lost.
func (m *span) square(limit float64, column []float64) {
	squared, lost := make([]ud.Sparse, len(m.a)), slices.Clone(m.lost)
	for j := range squared {
		clear(column)
		for _, e := range m.a[j] {
			m.a[e.Index].AddTo(column, e.Value)
			lost[e.Index] = lost[e.Index] || m.lost[j]
		}
		squared[j] = squared[j].Gather(column)
		for _, e := range squared[j] {
			lost[e.Index] = lost[e.Index] || math.Abs(e.Value) > limit
		}
	}
	for j := range squared {
		squared[j] = slices.DeleteFunc(squared[j], func(e ud.Entry) bool { return lost[e.Index] })
	}
	m.a, m.lost = squared, lost
}
