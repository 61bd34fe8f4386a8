package kalman

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// observation is one row of a reading, as a linear function of the shift from the
// predicted state: residual = c·shift + v.
type observation struct {
	row     int
	reading int     // its place among the tick's readings, or recalled
	stale   bool    // recalled to help in finding the state
	y       float64 // without its offset
	count   float64
	base    float64 // the variance of the sensor's noise

	c        ud.Sparse
	residual float64 // NaN where the sensor's function is not defined
	noise    float64 // base, and what the linearisation leaves out

	limit float64 // the squared distance, in variances, past which it is an outlier
	verdict
}

// recalled marks an observation that stands for a reading of an earlier tick.
const recalled = -1

// verdict is how an observation compared with the estimate before it.
type verdict struct {
	innovation float64
	spread     float64 // the variance of what was predicted
	variance   float64 // of the innovation
	outlier    bool
}

// nis is the normalised innovation squared.
func (v *verdict) nis() float64 { return v.innovation * v.innovation / v.variance }

func (o *observation) defined() bool { return !math.IsNaN(o.residual) }

// Update takes the readings of the tick that s was predicted to, in their order,
// and marks those that it rejects.
func (f *Filter) Update(s *State, readings []Reading) {
	f.gather(s, readings)
	if len(f.observations) == 0 {
		return
	}
	f.predicted.Copy(&s.P)
	f.jumped = false
	f.solve(s)
	if f.outliers > 0 {
		f.reconsider(s)
	}
	for i, shift := range f.shift {
		s.X[i] += shift
		// Coming from far away, the sum has lost the digits that the readings gave.
		if math.Abs(shift) > farAway*math.Abs(s.X[i]) {
			s.P.AddVariance(i, square(precision*shift), f.cross)
		}
	}
	if f.Guarded || f.nonlinear {
		f.remember(s, readings)
	}
}

const (
	precision = 1e-15 // of a few operations on float64
	farAway   = 1e6
)

func square(v float64) float64 { return v * v }

func (f *Filter) gather(s *State, readings []Reading) {
	for len(s.rows) < len(f.rows) {
		s.rows = append(s.rows, history{})
	}
	f.observations, f.nonlinear = f.observations[:0], false
	for k := range readings {
		reading := &readings[k]
		reading.Rejected = false
		for i, at := range f.sensors[reading.Sensor].rows {
			if y := reading.Y[i]; math.Abs(y) < maxMagnitude {
				o := f.observe(at, y-f.rows[at].offset, float64(reading.Count))
				o.reading, o.limit = k, f.limit(s, at)
				if len(reading.Variance) > 0 && reading.Variance[i] > 0 {
					o.base = min(reading.Variance[i], maxMagnitude)
				}
			} else if f.Guarded && finite(y) {
				f.reject(s, reading)
			}
		}
	}
}

// observe adds an observation with no limit, which is yet to be linearised.
func (f *Filter) observe(row int, y, count float64) *observation {
	r := &f.rows[row]
	f.nonlinear = f.nonlinear || r.h != nil
	f.observations = append(f.observations, observation{})
	o := &f.observations[len(f.observations)-1]
	o.row, o.reading, o.y, o.count, o.base, o.limit = row, recalled, y, count, r.noise/count, math.Inf(1)
	return o
}

// solve linearises the observations and takes them in their order.
func (f *Filter) solve(s *State) {
	f.linearise(s)
	f.inOrder()
	f.pass(s)
}

func (f *Filter) inOrder() {
	f.order = f.order[:0]
	for i := range f.observations {
		f.order = append(f.order, i)
	}
}

// pass updates the predicted covariance into s.P and sets the shift, taking the
// observations one by one in f.order. It leaves s.X as it was predicted.
func (f *Filter) pass(s *State) { f.take(s, true) }

// take is a pass that may leave the observations unjudged.
func (f *Filter) take(s *State, judged bool) {
	s.P.Copy(&f.predicted)
	clear(f.shift)
	f.noise.reset()
	f.outliers = 0
	for _, i := range f.order {
		o := &f.observations[i]
		if !o.defined() {
			o.verdict = verdict{}
			continue
		}
		if r := &f.rows[o.row]; r.turn > 0 && r.h == nil { // a function's wraps where it is linearised
			expected := o.c.Dot(f.shift)
			o.residual = expected + wrap(o.residual-expected, r.turn)
		}
		c, residual, noise := f.decorrelate(o)
		o.spread = s.P.Project(f.projection, c)
		o.innovation, o.variance = residual-c.Dot(f.shift), o.spread+noise+o.rounding(s.X)
		o.outlier = judged && o.innovation*o.innovation > o.limit*o.variance
		if o.outlier {
			f.outliers++
			if noise += o.discount(); math.IsInf(noise, 1) {
				continue
			}
		}
		f.noise.keep(noise)
		if o.spread > 1/maxMagnitude/maxMagnitude {
			s.P.Observe(f.cross, f.projection, noise)
			weight := o.innovation / (o.spread + noise)
			for j, v := range f.cross {
				f.shift[j] += weight * v
			}
		}
	}
}

// rounding is the variance that arithmetic alone gives the innovation. It matters
// where a reading without noise meets a state that is known exactly.
func (o *observation) rounding(x []float64) float64 {
	size := math.Abs(o.residual)
	if o.noise == 0 {
		for _, e := range o.c {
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
