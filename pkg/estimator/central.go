package estimator

import (
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// Central is the centralized Kalman filter, extended where the model or a sensor
// is nonlinear. Its gain varies with time, so it stays optimal when readings are
// missing. Started at the steady-state covariance with none missing, it is
// x̂ ← (A − KCA) x̂ + K y. It believes the prior and every reading; a [Window] does not.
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
	return &Central{filter: filter, state: filter.NewState(), readings: make([]kalman.Reading, len(net.Sensors))}, nil
}

// filter checks all of net but its links, and returns its time-varying filter.
func (net Network) filter(opt kalman.Options) (*kalman.Filter, error) {
	if err := net.validateSensing(); err != nil {
		return nil, err
	}
	sensors := make([]kalman.Sensor, len(net.Sensors))
	for i, s := range net.Sensors {
		sensors[i] = s.forFilter()
	}
	return kalman.New(kalman.Model{A: net.A, B: net.B, Q: net.Q, P0: net.P0, X0: net.X0, F: net.F}, sensors, net.R, opt), nil
}

func (s Sensor) forFilter() kalman.Sensor {
	if s.Rows() == 0 {
		return kalman.Sensor{}
	}
	turns := make([]float64, s.Rows())
	for i := range turns {
		turns[i] = s.Turn(i)
	}
	return kalman.Sensor{C: s.C, R: s.R, Offset: s.Offset, H: s.H, Turn: turns}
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
		f.filter.Update(f.state, f.filter.Split(f.readings, y))
		f.refresh()
	}
}

func (f *Central) refresh() {
	if f.covariance != nil {
		f.state.P.Covariance(f.covariance)
	}
}

// Estimate is x̂. It is valid until the next step.
func (f *Central) Estimate() []float64 { return f.state.X }

// Covariance is that of the estimate's error. It is valid until the next step.
func (f *Central) Covariance() *mat.Dense {
	n := len(f.state.X)
	if f.covariance == nil {
		f.covariance = make([]float64, n*n)
		f.refresh()
	}
	return mat.NewDense(n, n, f.covariance)
}
