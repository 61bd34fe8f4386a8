package kalman

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// intersection is the working memory of Intersect.
type intersection struct {
	other       ud.Factor
	c           ud.Sparse
	root, ratio []float64
}

// Intersect fuses another [Usable] estimate into s by covariance intersection, which is
// consistent whatever the correlation of their errors:
//
//	P⁻¹ = ω P₁⁻¹ + (1 − ω) P₂⁻¹
//
// The weight ω minimises det P. See Julier and Uhlmann, "A non-divergent estimation algorithm
// in the presence of unknown correlations" (1997).
func (f *Filter) Intersect(s *State, x, covariance []float64) {
	for len(s.Hidden) > 0 { // the other estimate says nothing of them
		f.RemoveHidden(s, len(s.X)-1)
	}
	f.bind(s)
	in := &f.intersection
	if in.root == nil {
		*in = intersection{other: ud.New(f.n), root: make([]float64, f.n*f.n), ratio: make([]float64, f.n*f.n)}
	}
	f.factor(&in.other, covariance)
	f.setRatio(&s.P, covariance)
	own := f.bestWeight()
	if own == 1 {
		return
	}
	if own == 0 {
		copy(s.X, x)
		s.P.Copy(&in.other)
		return
	}
	// With P₂ = U D Uᵀ, the other estimate is n independent readings of U⁻¹x, with the
	// variances D.
	s.P.Scale(1 / own)
	row := f.scratch[:f.n]
	for i, d := range in.other.D {
		in.other.InverseRow(row, i)
		in.c = in.c.Gather(row)
		if projected, noise := s.P.Project(f.projection, in.c), d/(1-own); projected > 0 {
			floats.SubTo(f.shift, x, s.X)
			s.P.Observe(f.cross, f.projection, noise)
			floats.AddScaled(s.X, in.c.Dot(f.shift)/(projected+noise), f.cross)
		}
	}
}

// setRatio computes the lower triangle of p in the coordinates in which the other covariance
// is the identity. A direction that both know exactly has the ratio 1.
func (f *Filter) setRatio(p *ud.Factor, other []float64) {
	in, n := &f.intersection, f.n
	row, own := f.scratch[:n], f.scratch[n:]
	p.Variances(own)
	for i, d := range in.other.D {
		in.other.InverseRow(row, i)
		in.c = in.c.Gather(row)
		root := in.root[i*n:][:n]
		p.Project(root, in.c)
		floor := lostToRounding*min(own[i], other[i*n+i]) + 1/maxMagnitude
		for j := range root {
			root[j] *= math.Sqrt(p.D[j] / (d + floor))
		}
		for j := range i + 1 {
			in.ratio[i*n+j] = floats.Dot(root, in.root[j*n:][:n])
		}
		in.ratio[i*n+i] += floor / (d + floor)
	}
}

// bestWeight finds ω, the weight of the filter's own estimate, by a golden-section search.
func (f *Filter) bestWeight() float64 {
	const steps = 8 // to within 0.01, where the determinant is flat
	low, high := 0.0, 1.0
	a, b := 2-math.Phi, math.Phi-1
	atA, atB := f.informationGain(a), f.informationGain(b)
	for range steps {
		if atA > atB {
			high, b, atB = b, a, atA
			a = low + high - b
			atA = f.informationGain(a)
		} else {
			low, a, atA = a, b, atB
			b = low + high - a
			atB = f.informationGain(b)
		}
	}
	switch {
	case high == 1 && atB <= 0:
		return 1
	case low == 0 && atA <= f.informationGain(0):
		return 0
	}
	return (low + high) / 2
}

// informationGain is log(det P₁/det P) for the weight own. That is the log determinant of
// own·I + (1 − own)·ratio, which it takes from a Cholesky factor.
func (f *Filter) informationGain(own float64) (logDeterminant float64) {
	n, l := f.n, f.intersection.root
	for i := range n {
		row := l[i*n:][:i+1]
		for j := range row {
			row[j] = (1-own)*f.intersection.ratio[i*n+j] - floats.Dot(row[:j], l[j*n:][:j])
			if j < i {
				row[j] /= l[j*n+j]
			}
		}
		pivot := own + max(row[i], 0) + 1/maxMagnitude
		row[i] = math.Sqrt(pivot)
		logDeterminant += math.Log(pivot)
	}
	return logDeterminant
}
