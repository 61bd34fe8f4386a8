package estimator

import (
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// Central is the centralized Kalman filter, extended where the model or a sensor
// is nonlinear. Its gain varies with time, so it stays optimal when readings are
// missing. Started at the steady-state covariance with none missing, it is
// x̂ ← (A − KCA) x̂ + K y (7). It trusts the prior and every reading, while a [Window]
// tests them.
type Central struct {
	filter     *kalman.Filter
	state      *kalman.State
	readings   []kalman.Reading
	covariance []float64 // kept current once it has been asked for
}

// NewCentral returns the filter of all of net's sensors, started at the estimate
// x with the error covariance p. Nil stands for the model's X0 and P0.
func NewCentral(net Network, x []float64, p *mat.Dense) (*Central, error) {
	if x != nil {
		net.X0 = x
	}
	if p != nil {
		net.P0 = p
	}
	filter, err := net.filter(kalman.Options{})
	if err != nil {
		return nil, err
	}
	return &Central{filter: filter, state: filter.NewState()}, nil
}

// Step advances one tick on all sensors' readings y, in order, and the input u
// that led to it. A reading that is NaN, or a nil y, is missing.
func (f *Central) Step(y, u []float64) {
	f.Predict(u)
	f.Update(y)
}

// Predict is the first half of Step. A nil u is zero.
func (f *Central) Predict(u []float64) {
	clear(f.state.U)
	f.state.Hold(u)
	f.filter.Predict(f.state)
	f.refresh()
}

// Update is the second half of Step.
func (f *Central) Update(y []float64) {
	if y != nil {
		f.readings = appendReadings(f.readings[:0], y, nil)
		f.filter.Update(f.state, f.readings)
		f.refresh()
	}
}

func (f *Central) refresh() {
	if f.covariance != nil {
		f.state.P.Covariance(f.covariance, f.filter.States())
	}
}

// Estimate is x̂. It is valid until the next step.
func (f *Central) Estimate() []float64 { return f.state.X[:f.filter.States()] }

// Covariance is that of the estimate's error. It is valid until the next step.
func (f *Central) Covariance() *mat.Dense {
	n := f.filter.States()
	if f.covariance == nil {
		f.covariance = make([]float64, n*n)
		f.refresh()
	}
	return mat.NewDense(n, n, f.covariance)
}
