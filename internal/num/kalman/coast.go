package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// A gap of up to this many ticks is cheaper to predict tick by tick than by doubling.
const longestStepped = 32

// While a trace is recorded, a gap of up to this many ticks is predicted tick by tick, so that
// the backward pass can cross it. At a longer one that pass starts again.
const longestTraced = 256

// Coast predicts s to a later tick with no readings, holding the input constant.
func (f *Filter) Coast(s *State, tick int64) {
	switch gap := tick - s.Tick; {
	case gap <= longestStepped, f.Trace != nil && gap <= longestTraced:
	case f.f != nil:
		f.coastNonlinear(s, tick)
	default:
		drift := make([]float64, f.n)
		addProduct(drift, f.b, s.U)
		f.predictByDoubling(s, drift, tick-s.Tick)
	}
	for s.Tick < tick {
		f.Predict(s)
	}
}

// coastNonlinear predicts tick by tick within a budget of work. For the rest of the gap the
// estimate stays where it is, and the covariance grows by the model's Jacobian there.
func (f *Filter) coastNonlinear(s *State, tick int64) {
	const work = 1e6 // multiplications: some milliseconds
	for range min(tick-s.Tick, int64(work/max(f.n*f.n*f.n, 100))+longestStepped) {
		f.Predict(s)
	}
	if s.Tick < tick {
		x := slices.Clone(s.X[:f.n])
		f.differentiate(s)
		f.predictByDoubling(s, make([]float64, f.n), tick-s.Tick)
		// The move d that the linearised model predicts counts as error: P ← P + d dᵀ.
		floats.Sub(s.X[:f.n], x)
		s.P.Add(1, s.X[:f.n])
		copy(s.X, x)
	}
}

// span is the model over many ticks: x ← A x + drift + w, where w has the covariance q.
type span struct {
	a        []ud.Sparse
	drift    []float64
	q        ud.Factor
	diverged []bool // states that grow exponentially, whose rows of a are left out
}

// predictByDoubling crosses a gap in log₂(ticks) steps. The model over twice a span is
//
//	A ← A²,  drift ← A drift + drift,  Q ← A Q Aᵀ + Q
//
// and each span whose bit is set in ticks is applied to s. A state that diverges returns to
// its prior mean, with the largest variance allowed.
func (f *Filter) predictByDoubling(s *State, drift []float64, ticks int64) {
	m := span{a: f.transition(), drift: drift, q: ud.New(f.n), diverged: make([]bool, f.n)}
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
		// A chain of integrators grows as a power of the length. Faster growth is divergence.
		m.square(largest*math.Sqrt(maxVarianceGrowth)*length*length*length, f.column)
	}
	for i, diverged := range m.diverged {
		if diverged {
			s.X[i] = f.x0[i]
			s.P.AddVariance(i, f.ceiling[i], f.column)
		}
	}
}

// apply predicts over one span: x ← A x + drift, and P ← A P Aᵀ + Q.
func (f *Filter) apply(m *span, x []float64, p *ud.Factor) {
	copy(f.next, m.drift)
	addProduct(f.next, m.a, x)
	copy(x, f.next)
	f.nextP.Copy(&m.q)
	f.addMapped(m.a, p)
	f.storeNextP(p)
}

// square sets A ← A². A state has diverged once an entry in its row passes the limit, or once
// it depends on a state that has diverged.
func (m *span) square(limit float64, column []float64) {
	squared, diverged := make([]ud.Sparse, len(m.a)), slices.Clone(m.diverged)
	for j := range squared {
		clear(column)
		for _, e := range m.a[j] {
			m.a[e.Index].AddTo(column, e.Value)
			diverged[e.Index] = diverged[e.Index] || m.diverged[j]
		}
		squared[j] = squared[j].Gather(column)
		for _, e := range squared[j] {
			diverged[e.Index] = diverged[e.Index] || math.Abs(e.Value) > limit
		}
	}
	for j := range squared {
		squared[j] = slices.DeleteFunc(squared[j], func(e ud.Entry) bool { return diverged[e.Index] })
	}
	m.a, m.diverged = squared, diverged
}
