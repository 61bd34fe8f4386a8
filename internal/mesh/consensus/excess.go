package consensus

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// excess is the error covariance E that a node has on top of its steady state's (43). It comes
// from the seed, from lost readings and messages, and from innovations that are too large. It
// decays as an error of the Kalman filter (7) does: E ← M E Mᵀ, with M = A − KCA.
type excess struct {
	states     int
	covariance []float64
	scratch    []float64
	active     bool
}

// inflation multiplies every addition, since a node's error decays more slowly than the
// central filter's.
const inflation = 2

// Both are multiples of the steady covariance. maxExcess keeps E finite. Below negligible, E
// is set to 0, which saves n³ operations on each tick.
const maxExcess, negligible = 1e18, 1e-4

func newExcess(states int) excess {
	return excess{states: states, covariance: make([]float64, states*states), scratch: make([]float64, states*states)}
}

// start sets E to the part of a seed's covariance that exceeds the steady one. It scales each
// state's row and column, which keeps E positive semidefinite.
func (e *excess) start(seed, steady []float64) {
	n, share := e.states, e.scratch[:e.states]
	for i := range n {
		if share[i] = 0; seed[i*n+i] > steady[i*n+i] {
			share[i] = math.Sqrt(1 - steady[i*n+i]/seed[i*n+i])
		}
	}
	for i := range n {
		for j := range n {
			e.covariance[i*n+j] = inflation * share[i] * share[j] * seed[i*n+j]
		}
	}
	e.active = true
}

func (e *excess) add(f float64, covariance []float64) {
	if f > 0 {
		floats.AddScaled(e.covariance, f, covariance)
		e.active = true
	}
}

// raise makes the excess at least the given multiple of the steady covariance.
func (e *excess) raise(ratio float64, steady []float64) {
	e.add(min(ratio, maxExcess)-e.ratio(steady), steady)
}

// propagate is E ← M E Mᵀ.
func (e *excess) propagate(closed, steady []float64) {
	if !e.active {
		return
	}
	n := e.states
	for i := range n {
		for j := range n {
			e.scratch[i*n+j] = linalg.Dot(closed[i*n:][:n], e.covariance[j*n:][:n])
		}
	}
	for i := range n {
		for j := range i + 1 {
			v := linalg.Dot(e.scratch[i*n:][:n], closed[j*n:][:n])
			e.covariance[i*n+j], e.covariance[j*n+i] = v, v
		}
	}
	if ratio := e.ratio(steady); ratio > maxExcess {
		floats.Scale(maxExcess/ratio, e.covariance)
	} else if ratio < negligible {
		clear(e.covariance)
		e.active = false
	}
}

// ratio is the mean over states of the excess variance to the steady one, so it
// does not depend on their units.
func (e *excess) ratio(steady []float64) float64 {
	sum := 0.0
	for i := 0; e.active && i < len(steady); i += e.states + 1 {
		if steady[i] > 0 {
			sum += max(e.covariance[i], 0) / steady[i]
		}
	}
	return sum / float64(e.states)
}

// Ratios travel as one byte: three steps to each factor of two, from 2⁻¹³.
func toByte(ratio float64) uint8 {
	if ratio == 0 {
		return 0
	}
	return uint8(max(0, min(3*(math.Log2(ratio)+13), math.MaxUint8)))
}

var fromByte = func() (ratios [math.MaxUint8 + 1]float64) {
	for b := 1; b < len(ratios); b++ {
		ratios[b] = math.Exp2(float64(b)/3 - 13)
	}
	return ratios
}()
