package fit

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Family is a kind of model.
type Family string

// The families. The zero value tries them all.
const (
	Auto    Family = "auto"
	Walk    Family = "walk"    // A = I and C = I
	VAR     Family = "var"     // any A, and C = I
	Factors Family = "factors" // any A and C, with a few states
)

// Auto also tries these in place of factors that drift.
const (
	// Auto also tries these two when the best model has factors that drift.
	trends     Family = "trends"      // levels with a rate each; C reads the levels
	bareTrends Family = "bare trends" // the same, with no offsets
)

// shared reports whether the sensors share hidden states, through a fitted C.
func (f Family) shared() bool { return f != Walk && f != VAR }

// fitsA reports whether A is estimated.
func (f Family) fitsA() bool { return f == VAR || f == Factors }

// hasOffsets reports whether the sensors' offsets are estimated.
func (f Family) hasOffsets() bool { return f != Walk && f != bareTrends }

// Shape is a family and a number of states.
type Shape struct {
	Family Family
	States int
}

// observedStates is the number of leading states that C may read. It leaves out the rates of a
// trend.
func (s Shape) observedStates() int {
	if s.Family == trends || s.Family == bareTrends {
		return s.States / 2
	}
	return s.States
}

// parameters counts the free entries of Q and, except in a walk, of C and the offsets. A adds
// none, since a change of basis would remove as many from a model in which both A and C are
// free.
func (s Shape) parameters(sensors int) int {
	count := s.States * (s.States + 1) / 2
	if s.Family == Walk {
		return count
	}
	return count + sensors*(s.States+1)
}

func (s Shape) String() string {
	switch s.Family {
	case Walk:
		return "random walk"
	case VAR:
		return "autoregression"
	case trends:
		return fmt.Sprintf("%d-axis drift", s.States/2)
	case bareTrends:
		return fmt.Sprintf("%d-axis drift, no offsets", s.States/2)
	}
	return spelling.Count(s.States, "shared factor")
}

// model is x ← a x + w and y = c x + offset + v, where w has the covariance q and v the
// variances r. It describes the standardised series.
type model struct {
	Shape
	Regularization
	a, c, q   *mat.Dense
	r, offset []float64
	p0        *mat.Dense // of the first state, whose mean is zero; not estimated
}

// size is the length of the state.
func (m model) size() int { return m.States + m.Biases }

// persistent reports whether some mode of A returns to its mean slowly or never.
func (m model) persistent() bool {
	// A smaller root may also be indistinguishable from 1, but only because the log is short.
	const slowRoot = 0.95
	return control.SpectralRadius(m.a) >= slowRoot
}

var errDegenerate = errors.New("the readings do not determine it")

// solve returns s⁻¹b for a positive definite s.
func solve(s *mat.Dense, b mat.Matrix) (*mat.Dense, error) {
	factor, err := cholesky(s)
	if err != nil {
		return nil, err
	}
	x := linalg.From(b)
	factor.SolveAll(x)
	return x.Dense(), nil
}

// cholesky factors s, and refuses one that is not positive definite.
func cholesky(s *mat.Dense) (linalg.Matrix, error) {
	factor := linalg.From(s)
	factor.Cholesky()
	for i := range factor.Rows {
		if pivot := factor.Row(i)[i]; pivot <= 0 || linalg.OutOfRange(pivot) {
			return factor, errDegenerate
		}
	}
	return factor, nil
}

func lowerRoot(s *mat.Dense) (*mat.TriDense, error) {
	factor, err := cholesky(s)
	if err != nil {
		return nil, err
	}
	return mat.NewTriDense(factor.Rows, mat.Lower, factor.Data), nil
}

// ridged adds a share of each diagonal entry, and a floor, to the diagonal.
func ridged(s *mat.Dense, share, floor float64) *mat.Dense {
	out := mat.DenseCopyOf(s)
	linalg.Symmetrize(out)
	n, _ := s.Dims()
	for i := range n {
		out.Set(i, i, s.At(i, i)*(1+share)+floor)
	}
	return out
}

// vector lists the parameters in an unconstrained form, with Q as its Cholesky factor and R as
// its logarithm, so that any extrapolation of them is a valid model.
func (m model) vector() ([]float64, error) {
	root, err := lowerRoot(m.q)
	if err != nil {
		return nil, err
	}
	entries := func(m mat.Matrix) []float64 { return mat.DenseCopyOf(m).RawMatrix().Data }
	v := slices.Concat(entries(m.a), entries(m.c), entries(root), m.offset)
	for _, r := range m.r {
		v = append(v, math.Log(r))
	}
	return v, nil
}

// withVector is the inverse of vector.
func (m model) withVector(v, minNoise []float64) model {
	take := func(count int) (head []float64) {
		head, v = slices.Clone(v[:count]), v[count:]
		return head
	}
	p, n := m.c.Dims()
	m.a, m.c = mat.NewDense(n, n, take(n*n)), mat.NewDense(p, n, take(p*n))
	root := mat.NewDense(n, n, take(n*n))
	m.q, m.offset, m.r = linalg.Mul(root, root.T()), take(p), take(p)
	for i, logR := range m.r {
		m.r[i] = max(math.Exp(logR), minNoise[i])
	}
	return m
}

// mulT returns a·bᵀ by the tiled product, which linalg.Mul does not use for small matrices.
// The rows of each must be contiguous, so neither may be a slice of some columns.
func mulT(a, b *mat.Dense) *mat.Dense {
	bare := func(m *mat.Dense) linalg.Matrix {
		raw := m.RawMatrix()
		return linalg.Matrix{Rows: raw.Rows, Cols: raw.Cols, Data: raw.Data}
	}
	product := linalg.New(linalg.Rows(a), linalg.Rows(b))
	product.AddMulT(1, bare(a), bare(b))
	return product.Dense()
}

// propagated is a·covariance·aᵀ, by mulT.
func propagated(a, covariance *mat.Dense) *mat.Dense {
	product := mulT(mulT(a, covariance), a)
	linalg.Symmetrize(product)
	return product
}

// mulVec sets dst to m·x.
func mulVec(dst []float64, m *mat.Dense, x []float64) {
	for i := range dst {
		dst[i] = linalg.Dot(m.RawRowView(i), x)
	}
}
