package estimator

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/audit"
	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// Noise is what a filter takes its noise to be: as it has learned it, or as it was given.
type Noise struct {
	Q       []float64    // the factor on each of the model's UnknownQ
	Sensors [][]RowNoise // by sensor and row
	Trusted bool         // there have been enough readings to rely on it
}

// RowNoise is the error of one row of a sensor.
type RowNoise struct {
	R float64 // the variance of its white noise
	SlowError
	// The estimates of the bias b and the gain g, and the variances that are left of them.
	B, G, BVariance, GVariance float64
}

// Noise is that of the estimate at the present.
func (w *Window) Noise() Noise { return noiseOf(w.auditor, w.at(w.present), len(w.ids)) }

func noiseOf(a *audit.Auditor, s *audit.State, sensors int) Noise {
	noise := Noise{Sensors: make([][]RowNoise, sensors), Trusted: !a.Learning(s)}
	if a.LearnsQ {
		noise.Q = slices.Clone(s.Noise.Parts)
	}
	for sensor := range noise.Sensors {
		for _, row := range a.Rows(sensor) {
			given := a.RowNoise(s.Noise, row)
			r := RowNoise{R: given.White, SlowError: SlowError{Bias: given.Bias, Gain: given.Gain, Wander: given.Wander, WanderTicks: given.WanderTicks}}
			if j := s.Find(row, kalman.Bias); j > 0 {
				r.B, r.BVariance = s.X[j], s.P.Variance(j)
			}
			if j := s.Find(row, kalman.Gain); j > 0 {
				r.G, r.GVariance = s.X[j], s.P.Variance(j)
			}
			noise.Sensors[sensor] = append(noise.Sensors[sensor], r)
		}
	}
	return noise
}

// Learn finds the noise under which a log is most likely, for all that net marks as
// unknown. It takes the log as [Smooth] does, and learns nothing from a sensor while that
// is faulty. A bias, a gain or a wander is found only for a row that other rows can
// check, and only if it makes the log much more likely.
//
// innovation, unless nil, is then told how far each reading lies from its prediction by
// all earlier ones, and the variance of that. Rows count through all sensors, as in y.
func Learn(net Network, y, u [][]float64, opt SmoothOptions, innovation func(tick int64, row int, value, variance float64)) (Noise, error) {
	batch, err := net.batch(y, u, opt, 1)
	if err != nil {
		return Noise{}, err
	}
	last := batch.Last(func(tick int64, o *kalman.Observation) {
		if innovation != nil {
			innovation(tick, o.Row, o.Innovation, o.Variance)
		}
	})
	return noiseOf(batch.Auditor, last, len(net.Sensors)), nil
}
