package mesh

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// doubt is the error covariance that a node has on top of its steady state's:
// from the seed, from readings and messages that did not come, and from
// surprises. It fades as the Kalman filter forgets.
type doubt struct {
	states  int
	excess  []float64
	scratch []float64
	active  bool
}

// caution covers a node's forgetting more slowly than the centralized filter.
const caution = 2

// maxDoubt keeps the excess finite, as a multiple of the steady covariance.
const maxDoubt = 1e18

func newDoubt(states int) doubt {
	return doubt{states: states, excess: make([]float64, states*states), scratch: make([]float64, states*states)}
}

// start keeps of a seed's covariance what exceeds the steady one.
func (d *doubt) start(seed, steady []float64) {
	n, share := d.states, d.scratch[:d.states]
	for i := range n {
		if share[i] = 0; seed[i*n+i] > steady[i*n+i] {
			share[i] = math.Sqrt(1 - steady[i*n+i]/seed[i*n+i])
		}
	}
	for i := range n {
		for j := range n {
			d.excess[i*n+j] = caution * share[i] * share[j] * seed[i*n+j]
		}
	}
	d.active = true
}

func (d *doubt) add(f float64, covariance []float64) {
	if f > 0 {
		floats.AddScaled(d.excess, f, covariance)
		d.active = true
	}
}

// raise makes the doubt at least the given multiple of the steady covariance.
func (d *doubt) raise(ratio float64, steady []float64) {
	d.add(min(ratio, maxDoubt)-d.ratio(steady), steady)
}

// fade is excess ← M·excess·Mᵀ.
func (d *doubt) fade(closed, steady []float64) {
	if !d.active {
		return
	}
	n := d.states
	for i := range n {
		for j := range n {
			d.scratch[i*n+j] = dot(closed[i*n:][:n], d.excess[j*n:])
		}
	}
	for i := range n {
		for j := range i + 1 {
			v := dot(d.scratch[i*n:][:n], closed[j*n:])
			d.excess[i*n+j], d.excess[j*n+i] = v, v
		}
	}
	if ratio := d.ratio(steady); ratio > maxDoubt {
		floats.Scale(maxDoubt/ratio, d.excess)
	} else if ratio < 1e-4 {
		clear(d.excess)
		d.active = false
	}
}

// ratio is the mean over states of the excess variance to the steady one, so it
// does not depend on their units.
func (d *doubt) ratio(steady []float64) float64 {
	sum := 0.0
	for i := 0; d.active && i < len(steady); i += d.states + 1 {
		if steady[i] > 0 {
			sum += max(d.excess[i], 0) / steady[i]
		}
	}
	return sum / float64(d.states)
}

func dot(x, y []float64) float64 {
	sum := 0.0
	for i, v := range x {
		sum += v * y[i]
	}
	return sum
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
