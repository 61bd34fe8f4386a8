package estimator

import (
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// MaxAge is how many ticks after it was applied a term can still be withdrawn.
const MaxAge = 64

// kernel holds the matrices that every node of a design uses in a step.
type kernel struct {
	a, b, closed linalg.Matrix
	gain         linalg.Matrix
	ca           linalg.Matrix // in the full form
	smoothing    float64
	s            linalg.Matrix
	impulse      linalg.Matrix // row t is SᵗB
	lambda       linalg.Matrix // in the polynomial form
}

// setFilter fills in what does not depend on the loop, which the tuner needs too.
func (k *kernel) setFilter(d *Design) {
	k.a, k.b = linalg.From(d.net.A), linalg.New(d.states, 0)
	k.closed, k.gain = linalg.From(d.closed), linalg.From(d.kalman.Gain)
	if d.net.B != nil {
		k.b = linalg.From(d.net.B)
	}
	if d.form == FormFull {
		k.smoothing, k.ca = d.smoothing(), linalg.From(linalg.Mul(d.c, d.net.A))
	}
}

func (d *Design) buildKernel() (err error) {
	k := &d.kernel
	k.s = linalg.From(d.loop.S)
	k.impulse = linalg.New(MaxAge, d.loop.order())
	copy(k.impulse.Row(0), d.loop.B)
	for t := 1; t < MaxAge; t++ {
		k.s.Apply(k.impulse.Row(t), k.impulse.Row(t-1))
	}
	d.readouts = newReadoutCache(len(d.graph), nil)
	if d.form == FormPolynomial {
		if d.polynomial, err = d.newPolynomialForm(); err != nil {
			return err
		}
		k.lambda = linalg.From(d.polynomial.Lambda)
	}
	return nil
}

// smoothing is the pole α of a filter 1/(1 − α/z), which the full form applies to the readings
// before the consensus and inverts after it. On perfect links it changes no estimate. On lossy
// ones it does the job of the paper's local filter (15): it keeps the error from a lost
// message as small as in the reduced form.
func (d *Design) smoothing() float64 {
	slowest := 0.0
	for _, p := range d.closedPoles {
		slowest = max(slowest, real(p))
	}
	return min(slowest, 0.9)
}
