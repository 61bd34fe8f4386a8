package calibrate

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/model/rewrite"
)

// upperBounds lists the learned variances for which the log gives only an upper bound, because
// a tenth of the value fits as well.
type upperBounds struct {
	parts []int // of Q
	rows  []row // for their R
}

// These are differences in log-likelihood.
const (
	// significant is the 95% bound of the likelihood ratio test for one parameter.
	significant = 1.92
	// decisive ends the test early, on a part of the log. It is larger because the test is
	// repeated.
	decisive = 10
)

// raiseToUpperBounds finds the variances for which the log gives only an upper bound, and
// raises them to it. Their most likely value is near 0, which would make the filter
// overconfident.
func (r *Result) raiseToUpperBounds(progress func(share float64)) error {
	test := &ratioTest{Result: r, tried: r.forFile(r.noise), learned: map[int]float64{}}
	total := float64(len(r.noise.Q) + len(r.rows))
	for i := range r.noise.Q {
		progress(float64(i) / total)
		if variance := &test.tried.Q[i]; !test.rejects(variance, 0.1) {
			r.bounded.parts, r.noise.Q[i] = append(r.bounded.parts, i), test.upperBound(variance)
		}
	}
	for i, row := range r.rows {
		progress(float64(len(r.noise.Q)+i) / total)
		if variance := &test.tried.Sensors[row.sensor][row.index].R; row.unknown.R && r.readings[i] > 0 && !test.rejects(variance, 0.1) {
			r.bounded.rows, r.noise.Sensors[row.sensor][row.index].R = append(r.bounded.rows, row), test.upperBound(variance)
		}
	}
	return test.err
}

// ratioTest compares the likelihood of the learned noise with that of others.
type ratioTest struct {
	*Result
	tried   rewrite.Noise
	learned map[int]float64 // the log-likelihood of the learned noise, by the ticks that are filtered
	err     error
}

// rejects reports whether the likelihood ratio test rejects multiplying a variance in t.tried
// by a factor. The first ticks often decide that, so it tries ever longer parts of the log.
func (t *ratioTest) rejects(variance *float64, factor float64) bool {
	const firstTicks, growth = 64, 4
	was, length := *variance, 0
	for _, s := range t.tracks {
		length += len(s.Y)
	}
	for ticks := firstTicks; t.err == nil; ticks *= growth {
		if _, known := t.learned[ticks]; !known {
			t.learned[ticks] = t.logLikelihood(ticks)
		}
		*variance = was * factor
		loss := t.learned[ticks] - t.logLikelihood(ticks)
		if *variance = was; loss > decisive || ticks >= length {
			return loss > significant
		}
	}
	return false
}

// upperBound is the largest value of a variance that the log allows, within a factor of
// 2, by bisection. A variance on which the log has no bearing stays as it is.
func (t *ratioTest) upperBound(variance *float64) float64 {
	allowed, rejected := 0, 32 // powers of 2
	if !t.rejects(variance, math.Ldexp(1, rejected)) {
		return *variance
	}
	for rejected-allowed > 1 {
		if middle := (allowed + rejected) / 2; t.rejects(variance, math.Ldexp(1, middle)) {
			rejected = middle
		} else {
			allowed = middle
		}
	}
	return math.Ldexp(*variance, allowed)
}

// logLikelihood is that of t.tried on so many ticks, taken from one track after another.
func (t *ratioTest) logLikelihood(ticks int) float64 {
	var sum tally
	net := withNoise(t.scenario.Network, t.tried)
	for i := 0; i < len(t.tracks) && ticks > 0 && t.err == nil; i++ {
		_, t.err = t.tracks[i].filter(net, ticks, sum.add)
		ticks -= len(t.tracks[i].Y)
	}
	return sum.logLikelihood
}
