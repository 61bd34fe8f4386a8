package engine

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// observable is the span of the rows C, CA, CA², … of some linear sensors.
type observable struct {
	a     *mat.Dense
	basis [][]float64 // orthonormal
}

func observableBy(a *mat.Dense, sensors []peer.Sensor) *observable {
	o := &observable{a: a}
	for _, s := range sensors {
		o.add(s)
	}
	return o
}

// add reports whether the sensor shows anything new.
func (o *observable) add(s peer.Sensor) bool {
	n, rank := linalg.Rows(o.a), len(o.basis)
	for row := range slices.Chunk(s.C, n) {
		for len(o.basis) < n {
			part := o.outside(row)
			if part == nil {
				break
			}
			floats.Scale(1/floats.Norm(part, 2), part)
			o.basis = append(o.basis, part)
			row = linalg.Mul(mat.NewDense(1, n, part), o.a).RawRowView(0)
		}
	}
	return len(o.basis) > rank
}

// outside is the part of a row that is not in the span, or nil if there is none.
func (o *observable) outside(row []float64) []float64 {
	const rounding = 1e-10
	if len(o.basis) == len(row) {
		return nil
	}
	part := slices.Clone(row)
	for range 2 { // Gram-Schmidt needs a second pass to be exact
		for _, b := range o.basis {
			floats.AddScaled(part, -floats.Dot(b, part), b)
		}
	}
	if floats.Norm(part, 2) <= rounding*floats.Norm(row, 2) {
		return nil
	}
	return part
}

// unobservable lists the states that are not in the span, and gives the projection onto
// what the span leaves out.
func (o *observable) unobservable() (states []int, projection *mat.Dense) {
	n := linalg.Rows(o.a)
	projection = linalg.Eye(n)
	for i := range n {
		row := projection.RawRowView(i)
		part := o.outside(row)
		clear(row)
		if copy(row, part) > 0 {
			states = append(states, i)
		}
	}
	return states, projection
}

// priorLasts gives, for each state, the ticks for which an error in the prior that no
// reading could reveal still matters. That error has the covariance Aᵏ Π P0 Π Aᵏᵀ, with Π
// the projection onto what is unobservable. Nothing checks P0, so it counts until it is
// a millionth of the state's steady standard deviation. The result is nil if all is observable.
func (o *observable) priorLasts(p0, steady *mat.Dense) []int64 {
	const negligible, longest = 1e-12, 1 << 40
	states, projection := o.unobservable()
	if len(states) == 0 {
		return nil
	}
	lasts, left := make([]int64, linalg.Rows(o.a)), linalg.Sandwich(projection, p0)
	// The steps double after every eighth, so a slow mode takes few and is an eighth late at most.
	step, ticks := linalg.Mul(projection, o.a), int64(1)
	for k, matters := int64(0), true; matters && k < longest; k += ticks {
		if k >= 16*ticks {
			step, ticks = linalg.Mul(step, step), 2*ticks
		}
		matters = false
		for _, i := range states {
			if math.Abs(left.At(i, i)) > negligible*max(steady.At(i, i), negligible*p0.At(i, i)) {
				lasts[i], matters = k+ticks, true
			}
		}
		left = linalg.Sandwich(step, left)
	}
	return lasts
}
