package calibrate

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/rewrite"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// estimate is the noise that was learned from one track.
type estimate struct {
	estimator.Noise
	readings []float64 // by row
}

// pooled averages the tracks' estimates, each weighted by its readings. Where they disagree on
// a bias or a gain, the variance between them is added to its own.
func (j *Job) pooled(estimates []estimate) estimator.Noise {
	all := estimates[0].Noise
	mean := func(weight, value func(l estimate) float64) float64 {
		var sum, total float64
		base := value(estimates[0]) // so that a given number comes back exactly
		for _, l := range estimates {
			sum, total = sum+weight(l)*(value(l)-base), total+weight(l)
		}
		return base + sum/max(total, math.SmallestNonzeroFloat64)
	}
	for i := range all.Q {
		all.Q[i] = mean(func(l estimate) float64 { return floats.Sum(l.readings) }, func(l estimate) float64 { return l.Q[i] })
	}
	for i, row := range j.rows {
		of := func(l estimate) estimator.RowNoise { return l.Sensors[row.sensor][row.index] }
		average := func(value func(n estimator.RowNoise) float64) float64 {
			return mean(func(l estimate) float64 { return l.readings[i] }, func(l estimate) float64 { return value(of(l)) })
		}
		var p estimator.RowNoise
		p.R = average(func(n estimator.RowNoise) float64 { return n.R })
		p.Bias = average(func(n estimator.RowNoise) float64 { return n.Bias })
		p.Gain = average(func(n estimator.RowNoise) float64 { return n.Gain })
		p.Wander = average(func(n estimator.RowNoise) float64 { return n.Wander })
		p.WanderTicks = mean(func(l estimate) float64 { return l.readings[i] * of(l).Wander }, func(l estimate) float64 { return of(l).WanderTicks })
		p.B = average(func(n estimator.RowNoise) float64 { return n.B })
		p.G = average(func(n estimator.RowNoise) float64 { return n.G })
		p.BVariance = average(func(n estimator.RowNoise) float64 { return n.BVariance + square(n.B-p.B) })
		p.GVariance = average(func(n estimator.RowNoise) float64 { return n.GVariance + square(n.G-p.G) })
		p.Unchecked = !slices.ContainsFunc(estimates, func(l estimate) bool { return l.readings[i] > 0 && !of(l).Unchecked })
		all.Sensors[row.sensor][row.index] = p
	}
	return all
}

func square(v float64) float64 { return v * v }

func (r row) of(noise estimator.Noise) estimator.RowNoise { return noise.Sensors[r.sensor][r.index] }

// biased lists the rows whose bias has been learned.
func (j *Job) biased(noise estimator.Noise) []row {
	return slices.DeleteFunc(slices.Clone(j.rows), func(r row) bool { return !r.unknown.Bias || r.of(noise).BVariance == 0 })
}

// forFile converts the learned noise to what a scenario file can state.
//
// A learned bias moves into the offset, and the variance of its error stays as the bias. The
// errors of the m biases are correlated, because an error that all sensors share is never
// learned. A file cannot state that correlation, so each bias gets m times its own variance:
// any covariance Σ is at most m·diag(Σ). The result is capped at the prior variance.
func (j *Job) forFile(learned estimator.Noise) rewrite.Noise {
	noise, biased := j.variances(learned), j.biased(learned)
	for _, row := range biased {
		n, to := row.of(learned), &noise.Sensors[row.sensor][row.index]
		to.Offset, to.Slow.Bias = to.Offset+n.B, min(n.Bias, float64(len(biased))*n.BVariance)
	}
	return noise
}

// refitConstants estimates the biases and gains again, with a plain filter on the accepted
// readings of a track's first ticks. The audit's estimates will not do: it gives a temporary
// offset a state of its own, and only the sum of that and the bias is observed.
func (j *Job) refitConstants(learned estimator.Noise, s *track, ticks int) error {
	plain, err := s.filter(withNoise(j.scenario.Network, j.variances(learned)), ticks, nil)
	if err != nil {
		return err
	}
	for _, row := range j.rows {
		if n, to := row.of(plain), &learned.Sensors[row.sensor][row.index]; n.BVariance+n.GVariance > 0 {
			to.B, to.G, to.BVariance, to.GVariance = n.B, n.G, n.BVariance, n.GVariance
		}
	}
	return nil
}

// variances returns the scenario's noise with the learned variances filled in. Its offsets are
// unchanged.
func (j *Job) variances(learned estimator.Noise) rewrite.Noise {
	noise := rewrite.Guess(j.scenario)
	copy(noise.Q, learned.Q)
	for _, row := range j.rows {
		n, to := row.of(learned), &noise.Sensors[row.sensor][row.index]
		if row.unknown.R {
			to.R = n.R
		}
		if row.unknown.Bias {
			to.Slow.Bias = n.Bias
		}
		if row.unknown.Gain {
			to.Slow.Gain = n.Gain
		}
		if row.unknown.Wander {
			to.Slow.Wander, to.Slow.WanderTicks = n.Wander, n.WanderTicks
		}
	}
	return noise
}

// withNoise is a network that has this noise and learns nothing.
func withNoise(net estimator.Network, noise rewrite.Noise) estimator.Network {
	// Subtracting the unknown parts from Q leaves rounding errors, which could exceed a part
	// with a tiny learned factor.
	const rounding = 1e-12
	given := mat.DenseCopyOf(net.Q)
	for _, part := range net.UnknownQ {
		given.Sub(given, part)
	}
	given.Apply(func(i, j int, v float64) float64 {
		if math.Abs(v) <= rounding*math.Sqrt(net.Q.At(i, i)*net.Q.At(j, j)) {
			return 0
		}
		return v
	}, given)
	net.Q = given
	for i, part := range net.UnknownQ {
		net.Q = linalg.Add(net.Q, linalg.Scale(noise.Q[i], part))
	}
	net.UnknownQ, net.Sensors = nil, slices.Clone(net.Sensors)
	var scales []float64 // of all rows' standard deviations
	for number, rows := range noise.Sensors {
		s := &net.Sensors[number]
		if s.Unknown, s.Slow, s.Offset = nil, nil, nil; len(rows) == 0 {
			continue
		}
		for i, row := range rows {
			s.Slow, s.Offset, scales = append(s.Slow, row.Slow), append(s.Offset, row.Offset), append(scales, 1)
			if was := s.R.At(i, i); was > 0 {
				scales[len(scales)-1] = math.Sqrt(row.R / was)
			}
		}
		s.R = rescaled(s.R, scales[len(scales)-len(rows):])
	}
	if net.R != nil {
		net.R = rescaled(net.R, scales)
	}
	return net
}

func rescaled(covariance *mat.Dense, scales []float64) *mat.Dense {
	var out mat.Dense
	out.Apply(func(i, j int, v float64) float64 { return v * (scales[i] * scales[j]) }, covariance)
	return &out
}
