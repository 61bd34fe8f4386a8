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
	// Unchecked is set by [Learn] if the other rows do not show what this one reads, so
	// that its slow errors cannot be told from the state.
	Unchecked bool
}

// Noise is that of the estimate at the present.
func (w *Window) Noise() Noise { return noiseOf(w.auditor, w.audited(), len(w.ids)) }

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
// innovation, unless nil, is then told of each reading that is not stuck, and opt.Health
// of each tick, from the first to the last.
func Learn(net Network, y, u [][]float64, opt SmoothOptions, innovation func(Innovation)) (Noise, error) {
	batch, err := net.batch(y, u, opt, 1)
	if err != nil {
		return Noise{}, err
	}
	var health Health
	var recent, sound *Noise
	read := make([]bool, net.Rows())
	last := batch.Last(func(tick int64, o *kalman.Observation, outlier bool) {
		if read[o.Row] = true; innovation != nil {
			innovation(Innovation{tick, o.Row, o.Innovation, o.Variance, outlier})
		}
	}, func(s *audit.State) {
		if health.set(batch.Auditor, s); opt.Health != nil {
			opt.Health(s.Tick, health.trimmed())
		}
		// A drift leaks into the biases before it is named, so they are taken from well before.
		const every = 256
		if slices.ContainsFunc(health.Faulty, func(f Fault) bool { return f.Kind == Drift }) {
			recent = nil
		} else if s.Tick%every == 0 {
			if recent != nil {
				sound = recent
			}
			recent = new(noiseOf(batch.Auditor, s, len(net.Sensors)))
		}
	})
	noise := noiseOf(batch.Auditor, last, len(net.Sensors))
	if sound != nil && (recent == nil || len(health.Unseen) > 0 && len(health.Faulty) > 0) {
		noise = *sound
	}
	for sensor := range noise.Sensors {
		for i, row := range batch.Rows(sensor) {
			noise.Sensors[sensor][i].Unchecked = !batch.Checks(&last.State, func(other int) bool { return read[other] }, row)
		}
	}
	return noise, nil
}

// Innovation is how far a reading lies from its prediction by all earlier ones.
type Innovation struct {
	Tick            int64
	Row             int // counted through all sensors, as in y
	Value, Variance float64
	Outlier         bool
}
