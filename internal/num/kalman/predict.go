package kalman

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// An unstable mode that is not observed would overflow, and long before that its rounding
// errors would swamp the observed modes. Variances and estimates stop at these bounds.
const (
	maxVarianceGrowth = 1e16
	maxMagnitude      = linalg.TooLarge
)

// setCeiling bounds each variance at a multiple of what P0 and Q give that state.
func (f *Filter) setCeiling() {
	f.ceiling = f.propagatedVariances(&f.p0)
	for i, fromPrior := range f.ceiling {
		f.ceiling[i] = maxMagnitude
		if size := fromPrior + f.given.Growth[i]; size > 0 {
			f.ceiling[i] = maxVarianceGrowth * size
		}
	}
}

// propagatedVariances is roughly the variance that p gives each state within four ticks of the
// model. It ignores correlations.
func (f *Filter) propagatedVariances(p *ud.Factor) []float64 {
	const ticks = 4
	size, before := make([]float64, f.n), f.column
	p.Variances(size)
	for range ticks {
		copy(before, size)
		for j, column := range f.a {
			for _, e := range column {
				size[e.Index] += e.Value * e.Value * before[j]
			}
		}
	}
	return size
}

// Predict moves s to the next tick, with the input that it holds: x ← A x + B u, and P ← A P
// Aᵀ + Q.
func (f *Filter) Predict(s *State) {
	if f.f != nil {
		f.differentiate(s)
	} else {
		clear(f.next)
		addProduct(f.next, f.a, s.X)
		addProduct(f.next, f.b, s.U)
	}
	f.Trace.predict(f, s)
	f.nextP.Copy(&s.Noise.q)
	if f.f == nil || !f.SigmaPoints || len(s.Hidden) > 0 || !f.predictUnscented(s) {
		f.addMapped(f.transition(), &s.P)
	}
	copy(s.X, f.next)
	before := f.scratch[:f.n]
	copy(before, s.P.D)
	f.storeNextP(&s.P)
	f.addExtra(s, &s.P)
	f.age(s, 1)
	s.Tick++
	f.limit(s, before)
}

// addMapped applies A to the model's states in p. It adds A P Aᵀ, for their covariance given
// the hidden states, to f.nextP. The columns of U that tie them to the hidden states are
// multiplied by A in place.
func (f *Filter) addMapped(a []ud.Sparse, p *ud.Factor) {
	lead := p.Leading(f.n)
	f.nextP.AddMapped(a, &lead, f.column)
	for j := f.n; j < len(p.D); j++ {
		clear(f.column)
		addProduct(f.column, a, p.Column(j))
		copy(p.Column(j), f.column)
	}
}

// storeNextP completes addMapped, by copying f.nextP into p.
func (f *Filter) storeNextP(p *ud.Factor) {
	lead := p.Leading(f.n)
	lead.Copy(&f.nextP)
}

func (f *Filter) addExtra(s *State, p *ud.Factor) {
	for j, v := range s.Extra {
		if v > 0 {
			p.AddVariance(j, v, f.column)
		}
	}
}

// addProduct adds A x to y, given the columns of A.
func addProduct(y []float64, a []ud.Sparse, x []float64) {
	for j, column := range a {
		column.AddTo(y, x[j])
	}
}

// limit caps each entry of D at its ceiling, or as far above that as any entry was before the
// prediction. The column of U that belongs to such an entry is the unobserved direction, so
// the other directions are unharmed.
func (f *Filter) limit(s *State, before []float64) {
	for j := f.n - 1; j >= 0; j-- {
		if s.P.D[j] > f.ceiling[j] {
			above := 1.0
			for i, d := range before {
				above = max(above, d/f.ceiling[i])
			}
			f.shrink(s, j, above*f.ceiling[j])
		}
		if math.Abs(s.X[j]) > maxMagnitude {
			s.X[j] = math.Copysign(maxMagnitude, s.X[j])
		}
	}
}

// shrink lowers D[j] to most. It moves the estimate along that column towards the prior mean
// in the same proportion, but no closer than one standard deviation.
func (f *Filter) shrink(s *State, j int, most float64) {
	d, away := s.P.D[j], s.X[j]-f.x0[j]
	if d <= most {
		return
	}
	s.P.D[j] = most
	if kept := max(math.Abs(away)*math.Sqrt(most/d), math.Sqrt(most)); kept < math.Abs(away) {
		sigmaPoint(s.X, s.X, &s.P, j, math.Copysign(kept, away)-away)
	}
}
