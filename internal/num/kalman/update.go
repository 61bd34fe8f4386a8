package kalman

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Observation is one reading, as a linear function of the shift from the predicted
// state: residual = c·shift + v.
type Observation struct {
	Row     int
	Reading int // its place among the tick's readings, or Recalled
	Slope   ud.Sparse

	// How it compared with the estimate before it. Variance is 0 if it was of no use.
	Innovation, Variance float64
	Outlier              bool

	waits    bool    // for other readings, with which it will be solved
	y        float64 // without its offset
	count    float64
	base     float64 // the variance of the sensor's noise
	residual float64 // NaN where the sensor's function is not defined
	noise    float64 // base, and what the linearisation leaves out
}

// Recalled marks an observation of an earlier tick, which helped to find the state.
const Recalled = -1

// NIS is the normalised innovation squared, which is 1 on average if all is well.
func (o *Observation) NIS() float64 { return o.Innovation * o.Innovation / o.Variance }

func (o *Observation) defined() bool { return !math.IsNaN(o.residual) }

// Update takes the readings of the tick that s was predicted to, in their order. The
// result is valid until the next call.
func (f *Filter) Update(s *State, readings []Reading) []Observation {
	f.gather(s, readings)
	if len(f.observations) == 0 {
		return nil
	}
	f.predicted.Copy(&s.P)
	f.linearise(s)
	f.update(s, f.Gate, f.Trace)
	for i, shift := range f.shift {
		s.X[i] += shift
		// Coming from far away, the sum has lost the digits that the readings gave.
		if math.Abs(shift) > farAway*math.Abs(s.X[i]) {
			s.P.AddVariance(i, square(precision*shift), f.cross)
		}
	}
	if f.nonlinear {
		f.remember(s)
	}
	f.Trace.update(s)
	return f.observations
}

const (
	precision = 1e-15 // of a few operations on float64
	farAway   = 1e6
)

func square(v float64) float64 { return v * v }

func (f *Filter) gather(s *State, readings []Reading) {
	f.addSlowErrors(s, readings)
	f.observations, f.nonlinear = f.observations[:0], false
	for k := range readings {
		if r := &readings[k]; math.Abs(r.Y) < maxMagnitude {
			f.observe(int(r.Row), r.Y-f.rows[r.Row].Offset, float64(r.Count), f.White(s, r)).Reading = k
		}
	}
}

// White is the variance of a reading's white noise.
func (f *Filter) White(s *State, r *Reading) float64 {
	if r.Variance > 0 {
		return min(r.Variance, maxMagnitude)
	}
	return f.RowNoise(s.Noise, int(r.Row)).White / float64(r.Count)
}

// observe adds an observation that is yet to be linearised.
func (f *Filter) observe(row int, y, count, noise float64) *Observation {
	f.nonlinear = f.nonlinear || f.rows[row].h != nil
	f.observations = append(f.observations, Observation{})
	o := &f.observations[len(f.observations)-1]
	o.Row, o.Reading, o.y, o.count, o.base = row, Recalled, y, count, noise
	return o
}

// update applies the observations to the predicted covariance, one row at a time:
// F = H P Hᵀ + R, K = P Hᵀ/F, shift += K v, P −= K F Kᵀ. It leaves s.X as predicted.
//
// An outlier has F multiplied by NIS/gate, so its pull falls as 1/distance, as under
// Student's t. A hard cut would lock good readings out after a manoeuvre.
func (f *Filter) update(s *State, gate float64, trace *Trace) {
	s.P.Copy(&f.predicted)
	clear(f.shift)
	f.noise.reset()
	for i := range f.observations {
		o := &f.observations[i]
		if o.Innovation, o.Variance, o.Outlier = 0, 0, false; !o.defined() {
			continue
		}
		if r := &f.rows[o.Row]; r.Turn > 0 && r.h == nil { // a function's wraps where it is linearised
			expected := o.Slope.Dot(f.shift)
			o.residual = expected + wrap(o.residual-expected, r.Turn)
		}
		c, residual, noise := f.decorrelate(s, o)
		spread, inflation := s.P.Project(f.projection, c), 0.0
		o.Innovation, o.Variance = residual-c.Dot(f.shift), spread+noise+o.rounding(s.X)
		if o.Outlier = gate > 0 && (square(o.Innovation) > gate*o.Variance || o.absurd()); o.Outlier {
			if f.Drop || o.absurd() {
				o.Variance = 0
				continue
			}
			inflation = square(o.Innovation)/min(gate, widestPull) - o.Variance
		}
		if o.waits {
			continue
		}
		f.noise.keep(noise + inflation)
		if spread > 1/maxMagnitude/maxMagnitude {
			s.P.Observe(f.cross, f.projection, noise+inflation)
			weight := o.Innovation / (spread + noise + inflation)
			for j, v := range f.cross {
				f.shift[j] += weight * v
			}
		} else {
			clear(f.cross)
		}
		trace.observe(o, c, f.cross, noise, inflation)
	}
}

// Beyond a wide gate, an outlier pulls no more than beyond one of 6 standard deviations.
const widestPull = 36

// errorCode is above the time in nanoseconds. A reading that is so far off, also in
// variances, is a code such as 1e30, and never a jump.
const errorCode = 1e20

func (o *Observation) absurd() bool { return math.Abs(o.Innovation) > errorCode && o.NIS() > errorCode }

// rounding is the variance that arithmetic alone gives the innovation. It matters
// where a reading without noise meets a state that is known exactly.
func (o *Observation) rounding(x []float64) float64 {
	size := math.Abs(o.residual)
	if o.noise == 0 {
		for _, e := range o.Slope {
			size += math.Abs(e.Value * x[e.Index])
		}
	}
	return square(precision*size) + 1/maxMagnitude
}

// wrap returns the angle within half a turn of 0.
func wrap(angle, turn float64) float64 {
	if math.Abs(angle) <= turn/2 {
		return angle
	}
	return math.Remainder(angle, turn)
}
