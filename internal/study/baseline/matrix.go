package baseline

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// change is the largest difference between two covariances, in units of the
// states' own variances.
func change(last, next *mat.Dense) float64 {
	n, _ := next.Dims()
	largest := 0.0
	for i := range n {
		for j := range i + 1 {
			if difference := math.Abs(next.At(i, j) - last.At(i, j)); difference > 0 {
				largest = max(largest, difference/math.Sqrt(math.Abs(next.At(i, i)*next.At(j, j))))
			}
		}
	}
	return largest
}

// settling watches the changes of a recursion.
type settling struct {
	least float64
	since int // ticks since the least change
}

// done reports whether only rounding is left. Inverting a nearly singular prior
// rounds coarsely, so small changes that have stopped falling count too.
func (s *settling) done(change float64) bool {
	s.since++
	if s.least == 0 || change < s.least {
		s.least, s.since = change, 0
	}
	return change < 1e-11 || change < 1e-5 && s.since > 200
}

// block is a view of the n×n block (i, j) of a.
func block(a *mat.Dense, n, i, j int) *mat.Dense {
	return a.Slice(i*n, (i+1)*n, j*n, (j+1)*n).(*mat.Dense)
}

// addOuter adds f·x·xᵀ to sum.
func addOuter(sum *mat.Dense, f float64, x []float64) {
	for i, v := range x {
		floats.AddScaled(sum.RawRowView(i), f*v, x)
	}
}

// values are the entries of a matrix that is not a view.
func values(a *mat.Dense) []float64 { return a.RawMatrix().Data }

// trace is +Inf for nil, which stands for an unbounded covariance.
func trace(covariance *mat.Dense) float64 {
	if covariance == nil {
		return math.Inf(1)
	}
	return covariance.Trace()
}
