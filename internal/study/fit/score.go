package fit

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/mse"
)

// Score says how well a model predicted the held-out rows, one tick ahead.
type Score struct {
	Shape
	Regularization Regularization
	RMS            float64   // over all readings, in their own units
	BySensor       []float64 // the same for each sensor; NaN if it had none
	LogLikelihood  float64   // per reading; 0 for repeating the last reading
}

// accuracy is minus the mean logarithm of the sensors' RMS errors. Differences in it do not
// depend on the sensors' units.
func (s Score) accuracy() float64 {
	errors := present(s.BySensor)
	total := 0.0
	for _, e := range errors {
		total -= math.Log(e + math.SmallestNonzeroFloat64)
	}
	return total / float64(len(errors))
}

// score runs the model's filter over y and judges the ticks from first on.
func (m model) score(all []series, y *mat.Dense, first int) Score {
	tr := m.filter(y)
	s, readings := predictionErrors(all, first, func(t, i int) float64 { return m.predict(i, tr.predicted.RawRowView(t)) })
	s.Shape, s.Regularization, s.LogLikelihood = m.Shape, m.Regularization, floats.Sum(tr.logLikelihood[first:])
	for _, one := range all {
		s.LogLikelihood -= float64(len(present(one.values[first:]))) * math.Log(one.scale)
	}
	s.LogLikelihood /= readings
	return s
}

// scoreRepeating judges the prediction that a sensor repeats its last reading.
func scoreRepeating(all []series, first int) Score {
	s, _ := predictionErrors(all, first, func(t, i int) float64 {
		for t--; t >= 0; t-- {
			if v := all[i].values[t]; !math.IsNaN(v) {
				return v
			}
		}
		return 0
	})
	return s
}

// predictionErrors scores a predictor from the tick first on, and counts the readings there.
func predictionErrors(all []series, first int, predict func(tick, sensor int) float64) (s Score, readings float64) {
	var total mse.Mean
	for i, one := range all {
		var own mse.Mean
		for t := first; t < len(one.values); t++ {
			if v := one.values[t]; !math.IsNaN(v) {
				miss := (v - predict(t, i)) * one.scale
				own.Add(miss * miss)
			}
		}
		s.BySensor = append(s.BySensor, own.RMS())
		total.Merge(own)
	}
	s.RMS = total.RMS()
	return s, total.Count
}

// The gate lets through all but this share of the log's sound readings, within limits.
const (
	gateRejects      = 1e-4
	minGate, maxGate = 5, 20
)

// gate returns a gate, in standard deviations, that is wide enough for the tails of the
// model's innovations.
func (m model) gate(y *mat.Dense, tr trace) float64 {
	deviations := make([]float64, len(m.r))
	var sizes []float64
	for t, s := range tr.stages {
		for i, v := range y.RawRowView(t) {
			if t == 0 || s != tr.stages[t-1] {
				deviations[i] = math.Sqrt(m.predictionVariance(i, s.prior) + m.r[i])
			}
			if s.seen[i] {
				sizes = append(sizes, math.Abs(v-m.predict(i, tr.predicted.RawRowView(t)))/deviations[i])
			}
		}
	}
	return min(maxGate, max(minGate, math.Ceil(quantile(sizes, 1-gateRejects))))
}
