// Package linalg is the project's one set of matrix helpers: expressions on
// gonum's matrices, a bare [Matrix] for inner loops, and the Cholesky factorisation.
//
// Mismatched dimensions panic, as they do in gonum.
package linalg

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"
)

// ErrNotFinite reports a NaN or an infinity, given or reached by overflow.
var ErrNotFinite = errors.New("a matrix holds NaN or infinity")

// Epsilon is the spacing of float64 values at 1.
const Epsilon = 0x1p-52

// TooLarge is the magnitude from which a number is taken for garbage or for
// divergence. It leaves room to multiply three numbers without overflow.
const TooLarge = 1e100

// OutOfRange reports whether v is NaN or at least [TooLarge] in magnitude.
func OutOfRange(v float64) bool { return !(math.Abs(v) < TooLarge) }

// Eye returns the n×n identity.
func Eye(n int) *mat.Dense {
	eye := mat.NewDense(n, n, nil)
	for i := range n {
		eye.Set(i, i, 1)
	}
	return eye
}

// Mul returns the product of one or more matrices, taken from the left.
func Mul(ms ...mat.Matrix) *mat.Dense {
	if len(ms) == 1 {
		return mat.DenseCopyOf(ms[0])
	}
	product := mul(ms[0], ms[1])
	for _, m := range ms[2:] {
		product = mul(product, m)
	}
	return product
}

func mul(a, b mat.Matrix) *mat.Dense {
	left, right := viewOf(a), viewOf(b)
	if left.cols != right.rows || !worthTiling(left, right) {
		var product mat.Dense
		product.Mul(a, b)
		return &product
	}
	product := New(left.rows, right.cols)
	product.view().addProduct(1, left, right)
	return product.Dense()
}

// Add returns a + b.
func Add(a, b mat.Matrix) *mat.Dense {
	var sum mat.Dense
	sum.Add(a, b)
	return &sum
}

// Sub returns a − b.
func Sub(a, b mat.Matrix) *mat.Dense {
	var difference mat.Dense
	difference.Sub(a, b)
	return &difference
}

// Scale returns f·a.
func Scale(f float64, a mat.Matrix) *mat.Dense {
	var scaled mat.Dense
	scaled.Scale(f, a)
	return &scaled
}

// Sandwich returns a x aᵀ, exactly symmetric.
func Sandwich(a, x mat.Matrix) *mat.Dense {
	product := Mul(a, x, a.T())
	Symmetrize(product)
	return product
}

// Symmetrize replaces a with (a + aᵀ)/2.
func Symmetrize(a *mat.Dense) {
	raw := a.RawMatrix()
	for i := range raw.Rows {
		for j := range i {
			lower, upper := &raw.Data[i*raw.Stride+j], &raw.Data[j*raw.Stride+i]
			mean := *lower/2 + *upper/2
			*lower, *upper = mean, mean
		}
	}
}

// Finite reports whether no entry is NaN or infinite. Nil matrices are finite.
func Finite(ms ...mat.Matrix) bool {
	for _, m := range ms {
		if d, ok := m.(*mat.Dense); m == nil || ok && d == nil {
			continue
		}
		if size := MaxAbs(AsDense(m)); math.IsNaN(size) || math.IsInf(size, 0) {
			return false
		}
	}
	return true
}

// AsDense returns m itself if it is dense, and a copy otherwise.
func AsDense(m mat.Matrix) *mat.Dense {
	if d, ok := m.(*mat.Dense); ok {
		return d
	}
	return mat.DenseCopyOf(m)
}

// MaxAbs is the largest magnitude of an entry, or NaN if there is one.
func MaxAbs(a *mat.Dense) float64 {
	size := 0.0
	for i := range Rows(a) {
		for _, v := range a.RawRowView(i) {
			if math.IsNaN(v) {
				return v
			}
			if v = math.Abs(v); v > size {
				size = v
			}
		}
	}
	return size
}

// Rows is the number of a's rows.
func Rows(a mat.Matrix) int {
	rows, _ := a.Dims()
	return rows
}

// Rescale returns diag(left)·a·diag(right). A nil side is the identity.
func Rescale(left []float64, a mat.Matrix, right []float64) *mat.Dense {
	scaled := mat.DenseCopyOf(a)
	for i := range Rows(a) {
		row := scaled.RawRowView(i)
		for j := range row {
			if left != nil {
				row[j] *= left[i]
			}
			if right != nil {
				row[j] *= right[j]
			}
		}
	}
	return scaled
}

// Reciprocals returns one over each value.
func Reciprocals(values []float64) []float64 {
	inverse := make([]float64, len(values))
	for i, v := range values {
		inverse[i] = 1 / v
	}
	return inverse
}

// Pick returns the given rows and columns of a.
func Pick(a *mat.Dense, rows, columns []int) *mat.Dense {
	picked := mat.NewDense(len(rows), len(columns), nil)
	for i, row := range rows {
		for j, column := range columns {
			picked.Set(i, j, a.At(row, column))
		}
	}
	return picked
}

// BlockDiagonal has the given square blocks on its diagonal.
func BlockDiagonal(blocks ...*mat.Dense) *mat.Dense {
	size := 0
	for _, block := range blocks {
		size += Rows(block)
	}
	all, at := mat.NewDense(size, size, nil), 0
	for _, block := range blocks {
		for i := range Rows(block) {
			copy(all.RawRowView(at + i)[at:], block.RawRowView(i))
		}
		at += Rows(block)
	}
	return all
}

// Flatten copies a's entries row by row. It is nil for nil.
func Flatten(a *mat.Dense) []float64 {
	if a == nil {
		return nil
	}
	return From(a).Data
}

// AddApply adds f·a·x to y. A nil a is zero.
func AddApply(y []float64, f float64, a *mat.Dense, x []float64) {
	if a == nil {
		return
	}
	for i := range y {
		y[i] += f * Dot(a.RawRowView(i), x)
	}
}
