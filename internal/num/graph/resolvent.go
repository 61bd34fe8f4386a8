package graph

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
)

// Resolvent gives rows of (I + ℓL)⁻¹ − 11ᵀ/m for a complex gain ℓ: how far each
// node of a consensus loop is from the mean. It factors L + I/ℓ = F D Fᵀ within
// the envelope of a sweep order, which is narrow for a sensor network.
type Resolvent struct {
	graph    Graph
	order    []int
	position []int
	factor   [][]complex128 // row i of F, ending just left of the diagonal
	inverse  []complex128   // of D
	shift    complex128
	work     []complex128
}

// NewResolvent prepares the solves on a connected graph.
func NewResolvent(g Graph) *Resolvent {
	m := len(g)
	r := &Resolvent{
		graph: g, position: make([]int, m), factor: make([][]complex128, m),
		inverse: make([]complex128, m), work: make([]complex128, m),
	}
	r.order, _ = g.Sweep()
	slices.Reverse(r.order) // as in reverse Cuthill–McKee: a hub then follows its leaves, and fills nothing in
	for at, node := range r.order {
		r.position[node] = at
	}
	for at, node := range r.order {
		first := at
		for _, arc := range g[node] {
			first = min(first, r.position[arc.To])
		}
		r.factor[at] = make([]complex128, at-first)
	}
	return r
}

// SetGain factors for the gain ℓ.
func (r *Resolvent) SetGain(gain complex128) {
	if gain == 0 {
		gain = 1e-100
	}
	r.shift = 1 / gain
	for i, row := range r.factor {
		first, pivot := i-len(row), r.shift
		clear(row)
		for _, arc := range r.graph[r.order[i]] {
			pivot += complex(arc.Weight, 0)
			if j := r.position[arc.To]; j < i {
				row[j-first] = complex(-arc.Weight, 0)
			}
		}
		for k := range row {
			above := r.factor[first+k]
			shared := min(k, len(above))
			row[k] -= cmat.Dot(row[k-shared:k], above[len(above)-shared:])
		}
		for k, v := range row {
			row[k] = v * r.inverse[first+k]
			pivot -= v * row[k]
		}
		if pivot == 0 {
			pivot = r.shift // the last pivot cancels when the gain is huge
		}
		r.inverse[i] = 1 / pivot
	}
}

// Row writes scale times the row of the given node into dst.
func (r *Resolvent) Row(dst []complex128, node int, scale float64) {
	x, share := r.work, complex(1/float64(len(r.work)), 0)
	for i := range x {
		x[i] = -share
	}
	x[r.position[node]]++
	for i, row := range r.factor {
		x[i] -= cmat.Dot(row, x[i-len(row):i])
	}
	for i := range x {
		x[i] *= r.inverse[i]
	}
	var sum complex128
	for i := len(x) - 1; i >= 0; i-- {
		row, v := r.factor[i], x[i]
		before := x[i-len(row) : i]
		for k, f := range row {
			before[k] -= f * v
		}
		sum += v
	}
	// Rounding errors lie along 1, where the matrix is nearly singular.
	mean, f := sum*share, r.shift*complex(scale, 0)
	for i, v := range x {
		dst[r.order[i]] = f * (v - mean)
	}
}
