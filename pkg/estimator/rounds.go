package estimator

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/graph"
)

// chebyshev averages the raw estimates in a tick's extra rounds. Of all polynomials in
// the Laplacian of one degree, Chebyshev's shrinks the slowest mode the most:
//
//	next = momentum·(value + step·Σⱼ aᵢⱼ(valueⱼ − value)) + (1 − momentum)·previous
type chebyshev struct {
	step     float64
	momentum []float64 // one per averaging step
}

// newChebyshev plans the averaging. Where Δ is the raw estimate itself, the
// first round counts towards it.
func newChebyshev(spectrum []float64, rounds int, firstCounts bool) chebyshev {
	if rounds == 1 || len(spectrum) == 0 {
		return chebyshev{}
	}
	if !firstCounts {
		rounds--
	}
	problem := SyncProblem{Spectrum: spectrum}
	low, high := problem.ends()
	zeta := problem.zeta(SyncStatic)
	c := chebyshev{step: 2 / (low + high), momentum: []float64{1}}
	for last := 2.0; len(c.momentum) < rounds; {
		last = 1 / (1 - zeta*zeta*last/4)
		c.momentum = append(c.momentum, last)
	}
	return c
}

func (c chebyshev) active() bool { return len(c.momentum) > 0 }

// average returns what the rounds make of one value per node.
func (c chebyshev) average(g graph.Graph, start []complex128) []complex128 {
	value, previous := slices.Clone(start), slices.Clone(start)
	for _, momentum := range c.momentum {
		for i := range value {
			pulled := value[i] + complex(c.step, 0)*g.Pull(i, value)
			previous[i] += complex(momentum, 0) * (pulled - previous[i])
		}
		value, previous = previous, value
	}
	return value
}
