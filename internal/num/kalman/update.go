package kalman

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Observation is one linearised reading. With the prediction x̄, residual = Slope·(x − x̄) +
// v.
type Observation struct {
	Row     int
	Reading int       // its place among the tick's readings, or Recalled
	Slope   ud.Sparse // its row of H

	// The innovation v and its variance F, given the tick's earlier readings. Variance is 0 if
	// the reading was unusable or dropped.
	Innovation, Variance float64
	Outlier              bool

	deferred bool    // it is not applied now, but saved for a later search for the mode
	y        float64 // without its offset
	count    float64 // the number of readings of which y is the mean
	white    float64 // the variance of the sensor's noise
	residual float64 // NaN where the sensor's function is not defined
	noise    float64 // white, plus the variance of the linearisation error
}

// Recalled marks a reading from an earlier tick, which was added to find the posterior's mode.
const Recalled = -1

// NIS is the normalised innovation squared, which is 1 on average if all is well.
func (o *Observation) NIS() float64 { return o.Innovation * o.Innovation / o.Variance }

func (o *Observation) defined() bool { return !math.IsNaN(o.residual) }

// Update applies one tick's readings, in order, to the prediction for that tick. The result is
// valid until the next call.
func (f *Filter) Update(s *State, readings []Reading) []Observation {
	f.setObservations(s, readings)
	if len(f.observations) == 0 {
		return nil
	}
	f.predicted.Copy(&s.P)
	f.linearise(s)
	f.update(s, f.Gate, f.Trace)
	for i, shift := range f.shift {
		s.X[i] += shift
		// When x and the shift nearly cancel, the sum has a large rounding error, which P must
		// cover.
		if math.Abs(shift) > farAway*math.Abs(s.X[i]) {
			s.P.AddVariance(i, square(precision*shift), f.cross)
		}
	}
	if f.nonlinear {
		f.saveReadings(s)
	}
	f.Trace.update(s)
	return f.observations
}

const (
	precision = 1e-15 // the relative error of a few operations on float64
	farAway   = 1e6
)

func square(v float64) float64 { return v * v }

// setObservations makes an observation of each finite reading.
func (f *Filter) setObservations(s *State, readings []Reading) {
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
	o.Row, o.Reading, o.y, o.count, o.white = row, Recalled, y, count, noise
	return o
}

// update applies the observations to the predicted covariance, one row at a time:
// F = H P Hᵀ + R, K = P Hᵀ/F, shift += K v, P −= K F Kᵀ. It leaves s.X as predicted.
//
// For an outlier F is multiplied by NIS/gate, so its influence falls as 1/distance, as under
// Student's t. Dropping it would lock good readings out after a manoeuvre.
func (f *Filter) update(s *State, gate float64, trace *Trace) {
	s.P.Copy(&f.predicted)
	clear(f.shift)
	f.decorrelator.reset()
	for i := range f.observations {
		o := &f.observations[i]
		if o.Innovation, o.Variance, o.Outlier = 0, 0, false; !o.defined() {
			continue
		}
		if r := &f.rows[o.Row]; r.Turn > 0 && r.h == nil { // a nonlinear angle was wrapped when it was linearised
			expected := o.Slope.Dot(f.shift)
			o.residual = expected + wrap(o.residual-expected, r.Turn)
		}
		c, residual, noise := f.decorrelate(s, o)
		projected, inflation := s.P.Project(f.projection, c), 0.0
		o.Innovation, o.Variance = residual-c.Dot(f.shift), projected+noise+o.rounding(s.X)
		if o.Outlier = gate > 0 && (square(o.Innovation) > gate*o.Variance || o.isErrorCode()); o.Outlier {
			if f.Drop || o.isErrorCode() {
				o.Variance = 0
				continue
			}
			inflation = square(o.Innovation)/min(gate, widestGate) - o.Variance
		}
		if o.deferred {
			continue
		}
		f.decorrelator.keep(noise + inflation)
		if projected > 1/maxMagnitude/maxMagnitude {
			s.P.Observe(f.cross, f.projection, noise+inflation)
			weight := o.Innovation / (projected + noise + inflation)
			for j, v := range f.cross {
				f.shift[j] += weight * v
			}
		} else {
			clear(f.cross)
		}
		trace.observe(o, c, f.cross, noise, inflation)
	}
}

// Outliers are weighted as if the gate were at most this NIS, which is 6 standard deviations.
const widestGate = 36

// A reading whose innovation and NIS both exceed errorCode is a device's code for an error,
// such as 1e30, and never a jump. The bound is above a Unix time in nanoseconds.
const errorCode = 1e20

func (o *Observation) isErrorCode() bool {
	return math.Abs(o.Innovation) > errorCode && o.NIS() > errorCode
}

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
