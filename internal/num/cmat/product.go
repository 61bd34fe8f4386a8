package cmat

import (
	"sync"
	"unsafe"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Products run on linalg's real kernel, which sees each entry as two adjacent numbers.

// workspaces hold the factors that a product rearranges.
var workspaces = sync.Pool{New: func() any { return new(Dense) }}

func workspace(rows, cols int) *Dense {
	w := workspaces.Get().(*Dense)
	w.resize(rows, cols)
	return w
}

// Parts is a view of m with each entry's real and imaginary part side by side.
func (m Dense) Parts() linalg.Matrix {
	data := unsafe.Slice((*float64)(unsafe.Pointer(unsafe.SliceData(m.Data))), 2*len(m.Data))
	return linalg.Matrix{Rows: m.Rows, Cols: 2 * m.Cols, Data: data}
}

// AddMul adds f·a·b to m.
func (m Dense) AddMul(f complex128, a, b Dense) {
	const fewRows = 7 // up to which rearranging b costs more than it saves
	if a.Rows <= fewRows {
		for i := range a.Rows {
			row := m.Row(i)
			for k, v := range a.Row(i) {
				Axpy(f*v, b.Row(k), row)
			}
		}
		return
	}
	// An entry's real part takes a row of b, and its imaginary part i times that row.
	both := workspace(2*b.Rows, b.Cols)
	defer workspaces.Put(both)
	for k := range b.Rows {
		plain, turned := both.Row(2*k), both.Row(2*k+1)
		for j, v := range b.Row(k) {
			v *= f
			plain[j], turned[j] = v, complex(-imag(v), real(v))
		}
	}
	m.Parts().AddMul(1, a.Parts(), both.Parts())
}

// AddRealMul adds f·a·b to m, for a real a.
func (m Dense) AddRealMul(f complex128, a linalg.Matrix, b Dense) {
	if imag(f) == 0 {
		m.Parts().AddMul(real(f), a, b.Parts())
		return
	}
	product := workspace(m.Rows, m.Cols)
	defer workspaces.Put(product)
	clear(product.Data)
	product.Parts().AddMul(1, a, b.Parts())
	m.Add(f, *product)
}

// Mul returns a·b.
func Mul(a, b Dense) Dense {
	m := New(a.Rows, b.Cols)
	m.AddMul(1, a, b)
	return m
}

// RealMul returns a·b, for a real a.
func RealMul(a linalg.Matrix, b Dense) Dense {
	m := New(a.Rows, b.Cols)
	m.AddRealMul(1, a, b)
	return m
}

// Gram sets m to a·aᴴ. One real product gives the sum of its real part, which is
// symmetric, and its imaginary part, which is antisymmetric.
func (m *Dense) Gram(a Dense) {
	n := a.Rows
	turned, space := workspace(n, a.Cols), workspace(n, (n+1)/2)
	defer workspaces.Put(turned)
	defer workspaces.Put(space)
	for i, v := range a.Data {
		turned.Data[i] = complex(real(v)+imag(v), imag(v)-real(v))
	}
	sum := space.Parts()
	sum.Reset(n, n)
	sum.AddMulT(0.5, turned.Parts(), a.Parts())
	m.resize(n, n)
	for i := range n {
		row, mirror := m.Row(i), sum.Data[i:]
		for j, v := range sum.Row(i) {
			w := mirror[j*n]
			row[j] = complex(v+w, v-w)
		}
	}
}
