package scenario

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// A covariance is tested as a correlation matrix, so that the result does not depend on the
// units.
const (
	typedRounding   = 1e-5  // of numbers written with six digits
	machineRounding = 1e-12 // too small to be worth mending
)

// covariance reads an n×n covariance: a number, a diagonal or a matrix.
func (p *parser) covariance(v value, n int, per string) (*mat.Dense, error) {
	g, err := p.grid(v)
	if err != nil {
		return nil, err
	}
	return g.covariance(v, n, per)
}

func (g grid) covariance(v value, n int, per string) (*mat.Dense, error) {
	variances, err := g.variances(v, n, per)
	if err != nil {
		return nil, err
	}
	if g.isDiagonal(n) {
		return diagonal(variances), nil
	}
	m := g.dense()
	scale := make([]float64, n)
	for i, variance := range variances {
		scale[i] = math.Sqrt(variance)
	}
	correlation, err := symmetrize(v, m, scale)
	if err != nil {
		return nil, err
	}
	if isPositive(correlation, machineRounding) {
		return m, nil
	}
	if !isPositive(correlation, typedRounding) || !clipNegative(m, correlation, scale) {
		return nil, v.errorf("is not positive semidefinite: it gives some combination a negative variance").
			fix("check the entries off the diagonal, or write them with more digits")
	}
	return m, nil
}

func (g grid) isDiagonal(n int) bool { return g.bare || g.isVector(n) }

// variances returns the diagonal of the n×n covariance that g stands for.
func (g grid) variances(v value, n int, per string) ([]float64, error) {
	var variances []float64
	switch {
	case g.bare:
		variances = slices.Repeat(g.data, n)
	case g.isVector(n):
		variances = g.data
	case g.rows == n && g.cols == n:
		for i := range n {
			variances = append(variances, g.data[i*n+i])
		}
	default:
		return nil, g.misfit(v, "give one number, a list of %d (one per %s) or a %[1]d×%[1]d matrix", n, per)
	}
	if least := slices.Min(variances); least < 0 {
		return nil, negativeVariance(v, least)
	}
	return variances, nil
}

func negativeVariance(v value, x float64) *Error {
	return v.errorf("has the negative variance %g", x).fix("a variance is a squared standard deviation, so make it 0 or more")
}

func diagonal(values []float64) *mat.Dense {
	m := mat.NewDense(len(values), len(values), nil)
	for i, x := range values {
		m.Set(i, i, x)
	}
	return m
}

// symmetrize removes rounding-level asymmetry from m and returns its
// correlation matrix. The scale is the square root of m's diagonal.
func symmetrize(v value, m *mat.Dense, scale []float64) (*mat.SymDense, error) {
	correlation := mat.NewSymDense(len(scale), nil)
	for i := range scale {
		correlation.SetSym(i, i, 1)
		for j := range i {
			upper, lower, bound := m.At(j, i), m.At(i, j), scale[i]*scale[j]
			if math.Abs(upper-lower) > typedRounding*bound {
				return nil, v.errorf("is not symmetric: row %d, column %d is %g but row %[2]d, column %[1]d is %[4]g", j+1, i+1, upper, lower).
					fix("make them equal")
			}
			mean := (upper + lower) / 2
			if math.Abs(mean) > (1+typedRounding)*bound {
				return nil, v.errorf("is not positive semidefinite: %g in row %d, column %d gives some combination a negative variance", upper, j+1, i+1).
					fix("with these variances it can be at most %g in size; if it is rounded, write more digits", bound)
			}
			m.Set(i, j, mean)
			m.Set(j, i, mean)
			if bound > 0 {
				correlation.SetSym(j, i, mean/bound)
			}
		}
	}
	return correlation, nil
}

// isPositive reports whether every eigenvalue is above −slack.
func isPositive(correlation *mat.SymDense, slack float64) bool {
	n := correlation.SymmetricDim()
	shifted := mat.NewSymDense(n, nil)
	shifted.CopySym(correlation)
	for i := range n {
		shifted.SetSym(i, i, 1+slack)
	}
	return new(mat.Cholesky).Factorize(shifted)
}

// clipNegative raises to zero the eigenvalues that rounding has pushed below
// it, as happens when a singular covariance is typed with few digits.
func clipNegative(m *mat.Dense, correlation *mat.SymDense, scale []float64) bool {
	var eigen mat.EigenSym
	if !eigen.Factorize(correlation, true) {
		return false
	}
	var root mat.Dense
	eigen.VectorsTo(&root)
	values := eigen.Values(nil)
	root.Apply(func(i, j int, x float64) float64 { return scale[i] * x * math.Sqrt(max(values[j], 0)) }, &root)
	var clipped mat.SymDense
	clipped.SymOuterK(1, &root)
	m.Copy(&clipped)
	return true
}
