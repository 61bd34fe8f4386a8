package baseline

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// HasSlowError reports whether some sensor has a bias, a gain or a wander.
func HasSlowError(net estimator.Network) bool {
	return slices.ContainsFunc(net.Sensors, estimator.Sensor.HasSlowError)
}

// withKnownNoise takes the first guesses of the noise for the truth, as the plant does.
func withKnownNoise(net estimator.Network) estimator.Network {
	net.UnknownQ, net.Sensors = nil, slices.Clone(net.Sensors)
	for i := range net.Sensors {
		net.Sensors[i].Unknown = nil
	}
	return net
}

// gainsAsBiases returns a sensor's slow errors at X0. There the error g h(x) of an
// unknown gain is a constant, and adds to the bias.
func gainsAsBiases(model estimator.Model, s estimator.Sensor) []estimator.SlowError {
	if !s.HasSlowError() {
		return nil
	}
	x, h := make([]float64, model.States()), make([]float64, s.Rows())
	if copy(x, model.X0); s.H != nil {
		s.H.Eval(h, nil, x, make([]float64, model.Inputs()))
	} else {
		linalg.AddApply(h, 1, s.C, x)
	}
	slow := slices.Clone(s.Slow)
	for row := range slow {
		if e := &slow[row]; e.Gain > 0 && !math.IsNaN(h[row]) {
			e.Bias += e.Gain * h[row] * h[row]
		}
		slow[row].Gain = 0
	}
	return slow
}

// augmented returns a linearised network with a further state for each bias and each
// wander, so that the noise which is left is white. Such a state follows
// s ← a s + w, with a = 1 for a bias, and adds to its row's reading.
func augmented(net estimator.Network) estimator.Network {
	type hidden struct {
		sensor, row    int
		kept, variance float64
	}
	var states []hidden
	for i, s := range net.Sensors {
		for row, e := range s.Slow {
			states = append(states, hidden{i, row, 1, e.Bias}, hidden{i, row, math.Exp(-1 / e.WanderTicks), e.Wander})
		}
	}
	states = slices.DeleteFunc(states, func(h hidden) bool { return h.variance == 0 })
	n := net.States()
	size := n + len(states)
	padded := func(m *mat.Dense, rows int) *mat.Dense {
		wide := mat.NewDense(rows, size, nil)
		wide.Copy(m)
		return wide
	}
	if net.P0 == nil {
		net.P0 = linalg.Eye(n)
	}
	net.Model = estimator.Model{A: padded(net.A, size), Q: padded(net.Q, size), P0: padded(net.P0, size)}
	net.Sensors = slices.Clone(net.Sensors)
	for i, s := range net.Sensors {
		if s.Rows() > 0 {
			net.Sensors[i].C, net.Sensors[i].Slow = padded(s.C, s.Rows()), nil
		}
	}
	for i, h := range states {
		at := n + i
		net.A.Set(at, at, h.kept)
		net.Q.Set(at, at, h.variance*(1-h.kept*h.kept))
		net.P0.Set(at, at, h.variance)
		net.Sensors[h.sensor].C.Set(h.row, at, 1)
	}
	return net
}

// keep drops all but the first n states from a forecast.
func (f *Forecast) keep(n int) {
	first := slicesx.Range(0, n)
	f.Central = linalg.Pick(f.Central, first, first)
	for _, r := range []*Result{&f.Limit, &f.Local} {
		for i, covariance := range r.Covariance {
			if covariance != nil {
				r.Covariance[i] = linalg.Pick(covariance, first, first)
				r.MSE[i] = trace(r.Covariance[i])
			}
		}
	}
	if k := f.Steady; k != nil {
		_, rows := k.Gain.Dims()
		k.Gain, k.Prior, k.Posterior = linalg.Pick(k.Gain, first, slicesx.Range(0, rows)), linalg.Pick(k.Prior, first, first), linalg.Pick(k.Posterior, first, first)
	}
}
