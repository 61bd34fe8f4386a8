// Package cmat is the little complex linear algebra that frequency responses
// need. gonum stores complex matrices but does not multiply or solve them.
package cmat

import (
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// Dense is a row-major matrix. It may have no rows.
type Dense struct {
	Rows, Cols int
	Data       []complex128
}

// New returns a zero matrix.
func New(rows, cols int) Dense {
	return Dense{rows, cols, make([]complex128, rows*cols)}
}

// FromReal copies a real matrix.
func FromReal(a mat.Matrix) Dense {
	m := New(a.Dims())
	for i := range m.Rows {
		for j := range m.Cols {
			m.Data[i*m.Cols+j] = complex(a.At(i, j), 0)
		}
	}
	return m
}

// Reset makes m a zero matrix of the given size, reusing its memory.
func (m *Dense) Reset(rows, cols int) {
	m.resize(rows, cols)
	clear(m.Data)
}

// resize leaves the entries undefined.
func (m *Dense) resize(rows, cols int) {
	*m = Dense{rows, cols, slicesx.Resize(m.Data, rows*cols)}
}

// Row is a view of one row.
func (m Dense) Row(i int) []complex128 { return m.Data[i*m.Cols : (i+1)*m.Cols] }

// Block is a view of count rows, starting at first.
func (m Dense) Block(first, count int) Dense {
	return Dense{count, m.Cols, m.Data[first*m.Cols : (first+count)*m.Cols]}
}

// Axpy adds f·x to y.
func Axpy(f complex128, x, y []complex128) {
	if f == 0 {
		return
	}
	y = y[:len(x)]
	for i, v := range x {
		y[i] += f * v
	}
}

// Add adds f·a to m.
func (m Dense) Add(f complex128, a Dense) { Axpy(f, a.Data, m.Data) }

// Scale multiplies m by f.
func (m Dense) Scale(f complex128) {
	for i := range m.Data {
		m.Data[i] *= f
	}
}

// Conj is the complex conjugate.
func Conj(v complex128) complex128 { return complex(real(v), -imag(v)) }

// Abs2 is the squared modulus.
func Abs2(v complex128) float64 { return real(v)*real(v) + imag(v)*imag(v) }

// Adjoint sets m to the conjugate transpose of a's columns from first on.
func (m *Dense) Adjoint(a Dense, first int) {
	m.resize(a.Cols-first, a.Rows)
	for i := range a.Rows {
		for j, v := range a.Row(i)[first:] {
			m.Data[j*m.Cols+i] = Conj(v)
		}
	}
}

// Dot is x·yᵀ, over the length of x.
func Dot(x, y []complex128) complex128 {
	var rr, ii, ir, ri float64 // kept apart, so that the four sums run side by side
	y = y[:len(x)]
	for k, v := range x {
		w := y[k]
		rr += real(v) * real(w)
		ii += imag(v) * imag(w)
		ir += imag(v) * real(w)
		ri += real(v) * imag(w)
	}
	return complex(rr-ii, ir+ri)
}
