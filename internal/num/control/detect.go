package control

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// Singular values below these, relative to a balanced A, count as zero.
const (
	nullTolerance   = 1e-12 // in finding Jordan blocks
	hiddenTolerance = 1e-11 // in finding unobservable modes
)

// Undetectable returns, in order, the states that take part in a mode on or
// outside the unit circle that c does not see. It is nil if (a, c) is detectable,
// and every state if either is not finite. A nil c sees nothing.
func Undetectable(a, c *mat.Dense) []int {
	return hiddenStates(a, c, func(mode) bool { return true })
}

// undriven returns the states that take part in a mode on the unit circle that
// the noise root·w does not reach.
func undriven(a, root *mat.Dense) []int {
	return hiddenStates(linalg.AsDense(a.T()), linalg.AsDense(root.T()), mode.onCircle)
}

// hiddenStates returns the states in the unobservable part of the chosen unstable modes.
func hiddenStates(a, c *mat.Dense, chosen func(mode) bool) []int {
	n := linalg.Rows(a)
	if !linalg.Finite(a, c) {
		return slicesx.Range(0, n)
	}
	if c != nil && plainlyObservable(a, c) {
		return nil
	}
	units := balance(a, c)
	a = inUnits(a, units)
	modes, err := unstableModes(a)
	if err != nil {
		return slicesx.Range(0, n)
	}
	if c != nil {
		c = unitRows(linalg.Rescale(nil, c, units))
	}
	modes = slices.DeleteFunc(modes, func(m mode) bool { return !chosen(m) })
	var shapes modeShapes
	if len(modes) > fewModes {
		shapes = newModeShapes(a)
	}
	var states []int
	for _, m := range modes {
		basis, decided := shapes.hidden(c, m)
		if !decided {
			basis = hiddenChain(a, c, m, hiddenTolerance).basis
		}
		for i := 0; basis != nil && i < linalg.Rows(basis); i++ {
			if floats.Norm(basis.RawRowView(i), 2) > 1e-6 {
				states = append(states, i%n)
			}
		}
	}
	slices.Sort(states)
	return slices.Compact(states)
}

// chain is the part of a generalised eigenspace that a sensor does not see.
type chain struct {
	basis     *mat.Dense // orthonormal columns, real parts above any imaginary parts; nil if empty
	dimension int
	length    int // of the longest Jordan chain in it
}

// hiddenChain grows the spaces Nₖ₊₁ = {x : (a − λ)x ∈ Nₖ, c x = 0} from N₀ = {0}.
// It forms no power of a − λ, which would blur the ranks. c may be nil.
func hiddenChain(a, c *mat.Dense, m mode, tolerance float64) chain {
	size := max(1, linalg.MaxAbs(a))
	shifted, parts := linalg.Sub(a, linalg.Scale(real(m.value), linalg.Eye(linalg.Rows(a)))), 1
	if imag(m.value) != 0 {
		shifted, parts = realForm(shifted, linalg.Scale(-imag(m.value), linalg.Eye(linalg.Rows(a)))), 2
		if c != nil {
			c = realForm(c, linalg.Scale(0, c))
		}
	}
	shifted.Scale(1/size, shifted)
	var found chain
	for found.dimension < m.count {
		conditions := shifted
		if found.basis != nil {
			conditions = linalg.Sub(shifted, linalg.Mul(found.basis, linalg.Mul(found.basis.T(), shifted)))
		}
		if c != nil {
			var stacked mat.Dense
			stacked.Stack(conditions, c)
			conditions = &stacked
		}
		basis, columns := kernel(conditions, tolerance)
		if columns/parts <= found.dimension {
			break
		}
		found = chain{basis: basis, dimension: columns / parts, length: found.length + 1}
		tolerance = min(30*tolerance, 1e-8) // each link inherits the last one's error
	}
	return found
}

// realForm is the real matrix that acts on (Re x, Im x) as re + i·im acts on x.
func realForm(re, im *mat.Dense) *mat.Dense {
	var top, bottom, whole mat.Dense
	top.Augment(re, linalg.Scale(-1, im))
	bottom.Augment(im, re)
	whole.Stack(&top, &bottom)
	return &whole
}

// kernel returns an orthonormal basis of the null space of a tall matrix, and its size.
func kernel(a *mat.Dense, tolerance float64) (*mat.Dense, int) {
	var svd mat.SVD
	if !linalg.Finite(a) || !svd.Factorize(a, mat.SVDThinV) {
		return nil, 0
	}
	values := svd.Values(nil)
	rank := slices.IndexFunc(values, func(v float64) bool { return v <= tolerance })
	if rank < 0 {
		return nil, 0
	}
	var v mat.Dense
	svd.VTo(&v)
	n := len(values)
	return mat.DenseCopyOf(v.Slice(0, n, rank, n)), n - rank
}

// unitRows scales each nonzero row of c, in place, to a largest entry of 1.
func unitRows(c *mat.Dense) *mat.Dense {
	for i := range linalg.Rows(c) {
		row := c.RawRowView(i)
		if size := floats.Norm(row, math.Inf(1)); size > 0 {
			floats.Scale(1/size, row)
		}
	}
	return c
}
