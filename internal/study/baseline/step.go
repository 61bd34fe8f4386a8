package baseline

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// stepper is the covariance's part of a Kalman step, which every baseline shares. It
// works in place, and allocates nothing.
type stepper struct {
	scratch *mat.Dense
	pivots  []int
	cross   []float64
}

func newStepper(n int) stepper {
	return stepper{scratch: mat.NewDense(n, n, nil), pivots: make([]int, n), cross: make([]float64, n)}
}

// evidence is what some of one tick's readings say about the state.
type evidence struct {
	information *mat.Dense  // Cᵀ R⁻¹ C of the noisy ones
	exact       [][]float64 // the rows of those without noise
}

// predict is P ← A P Aᵀ + Q.
func (s stepper) predict(p, a, q linalg.Matrix) {
	half := view(s.scratch)
	clear(half.Data)
	half.AddMul(1, a, p)
	copy(p.Data, q.Data)
	p.AddMulT(1, half, a)
}

// update is P ← P − P cᵀc P / (c P cᵀ) for each exact row c, and then
// P ← (P⁻¹ + information)⁻¹ = (I + P·information)⁻¹ P, which allows a singular P. It
// reports whether the result is finite.
func (s stepper) update(p *mat.Dense, e evidence) bool {
	for _, c := range e.exact {
		view(p).Apply(s.cross, c)
		addOuter(p, -1/floats.Dot(c, s.cross), s.cross)
	}
	s.scratch.Mul(p, e.information)
	for i := range s.pivots {
		s.scratch.RawRowView(i)[i]++
	}
	if !lapack64.Getrf(s.scratch.RawMatrix(), s.pivots) {
		return false
	}
	lapack64.Getrs(blas.NoTrans, s.scratch.RawMatrix(), p.RawMatrix(), s.pivots)
	linalg.Symmetrize(p)
	return linalg.Finite(p)
}

// invert turns a covariance into information, or back, in place. It reports whether the
// matrix was positive definite.
func invert(p linalg.Matrix) bool {
	factor, ok := lapack64.Potrf(blas64.Symmetric{Uplo: blas.Upper, N: p.Rows, Stride: p.Cols, Data: p.Data})
	if ok {
		_, ok = lapack64.Potri(factor)
	}
	for i := range p.Rows {
		for j := range i {
			p.Row(i)[j] = p.Row(j)[i]
		}
	}
	return ok && !floats.HasNaN(p.Data) && floats.Max(p.Data) <= math.MaxFloat64
}

// inverse returns that of a positive definite matrix, or nil for any other.
func inverse(p *mat.Dense) *mat.Dense {
	if m := linalg.From(p); invert(m) {
		return m.Dense()
	}
	return nil
}

// view shares the entries of a matrix that is not itself a view.
func view(a *mat.Dense) linalg.Matrix {
	rows, columns := a.Dims()
	return linalg.Matrix{Rows: rows, Cols: columns, Data: values(a)}
}
