package kalman

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// The sigma points lie this many standard deviations to either side of the mean,
// along each column of U, which matches a Gaussian's fourth moment. See Nørgaard,
// Poulsen and Ravn, "New developments in state estimation for nonlinear systems" (2000).
const (
	sigmaStep = 1.7320508075688772 // √3
	// Of a second difference: its weight in the mean, and its square's in the variance.
	bendInMean     = 1.0 / 6
	bendInVariance = 1.0 / 18
)

// evaluate computes a sensor's function, if it has one, for value and slope.
func (f *Filter) evaluate(sensor int, x, u []float64, slopes bool) {
	switch s := &f.sensors[sensor]; {
	case s.h == nil:
	case slopes:
		s.h.Eval(s.value, s.jacobian, x[:f.n], u)
	default:
		s.h.Eval(s.value, nil, x[:f.n], u)
	}
}

// evaluateAll evaluates the sensors of all observations.
func (f *Filter) evaluateAll(x, u []float64, slopes bool) {
	last := free
	for i := range f.observations {
		if sensor := f.rows[f.observations[i].Row].sensor; sensor != last {
			f.evaluate(sensor, x, u, slopes)
			last = sensor
		}
	}
}

// ideal is what a row reads at x with no error, where its sensor was evaluated.
func (f *Filter) ideal(r *row, x []float64) float64 {
	if r.h == nil {
		return r.c.Dot(x)
	}
	return f.sensors[r.sensor].value[r.index]
}

// value is that with the row's hidden errors: (1 + g) h(x) + b + w.
func (f *Filter) value(row int, x []float64) float64 {
	r := &f.rows[row]
	ideal := f.ideal(r, x)
	value := ideal
	for kind, j := range r.hidden {
		switch {
		case j == 0:
		case Kind(kind) == Gain:
			value += x[j] * ideal
		default:
			value += x[j]
		}
	}
	return value
}

// gradient is that of a row's ideal value, or nil if it has none there.
func (f *Filter) gradient(r *row) ud.Sparse {
	if r.h == nil {
		return r.c
	}
	gradient := f.sensors[r.sensor].jacobian[r.index*f.n:][:f.n]
	if !allFinite(gradient) {
		return nil
	}
	r.tangent = r.tangent.Gather(gradient)
	return r.tangent
}

// slope is the gradient of a row's value at x, or nil if it has none there.
func (f *Filter) slope(r *row, x []float64) ud.Sparse {
	c := f.gradient(r)
	if r.hidden == [kinds]int32{} || c == nil && r.h != nil {
		return c
	}
	r.tangent = append(r.tangent[:0], c...)
	if j := r.hidden[Gain]; j > 0 {
		for i := range r.tangent {
			r.tangent[i].Value *= 1 + x[j]
		}
	}
	return r.withHidden(f.ideal(r, x))
}

// withHidden adds the slopes along the row's hidden states to its tangent.
func (r *row) withHidden(ideal float64) ud.Sparse {
	for kind, j := range r.hidden {
		if j == 0 {
			continue
		}
		e, at := ud.Entry{Index: int(j), Value: 1}, len(r.tangent)
		if Kind(kind) == Gain {
			e.Value = ideal
		}
		for r.tangent = append(r.tangent, e); at > 0 && r.tangent[at-1].Index > e.Index; at-- {
			r.tangent[at-1], r.tangent[at] = e, r.tangent[at-1]
		}
	}
	return r.tangent
}

// difference is a − b, for two of the row's values.
func (r *row) difference(a, b float64) float64 {
	if r.Turn > 0 {
		return wrap(a-b, r.Turn)
	}
	return a - b
}

// linearise sets each observation's slope, residual and noise, for the predicted
// estimate. It may use s.P, and add recalled observations.
func (f *Filter) linearise(s *State) {
	f.tangents(s, s.X)
	if !f.nonlinear {
		return
	}
	s.Lost = false
	if !f.SigmaPoints && s.located && !f.vague() {
		return
	}
	f.probe(s.X, s.U, &f.predicted)
	s.located = !f.curved(slightly)
	if !s.located && f.acquire(s) {
		return
	}
	if f.SigmaPoints || !s.located {
		f.regress(s)
	}
}

// tangents linearises at the point x.
func (f *Filter) tangents(s *State, x []float64) {
	if f.nonlinear {
		f.evaluateAll(x, s.U, true)
	}
	for i := range f.observations {
		o := &f.observations[i]
		r := &f.rows[o.Row]
		if o.noise = o.base; r.h == nil && r.hidden == [kinds]int32{} {
			o.Slope, o.residual = r.c, r.difference(o.y, r.c.Dot(s.X))
			continue
		}
		o.Slope, o.residual = f.slope(r, x), r.difference(o.y, f.value(o.Row, x))
		for _, e := range o.Slope {
			o.residual += e.Value * (x[e.Index] - s.X[e.Index])
		}
		if o.Slope == nil || !(math.Abs(o.residual) < maxMagnitude) {
			o.residual = math.NaN()
		}
	}
}

// vague reports whether a tangent is missing, or a reading will move the estimate so
// far that its tangent may not hold.
func (f *Filter) vague() bool {
	const overNoise = 4
	for i := range f.observations {
		o := &f.observations[i]
		if f.rows[o.Row].h != nil && (!o.defined() || f.predicted.Project(f.projection, o.Slope) > overNoise*o.noise) {
			return true
		}
	}
	return false
}

// profile is a row's function over the spread of an estimate.
type profile struct {
	centre, mean float64
	slopes       []float64 // along each column of U
	bend         float64   // the variance that no linear function explains
	spread       float64   // the variance that one does
	ahead        float64
}

// sigmaPoint sets point to x plus so many times column j of U.
func sigmaPoint(point, x []float64, p *ud.Factor, j int, step float64) []float64 {
	copy(point, x)
	point[j] += step
	for i, u := range p.Column(j) {
		point[i] += step * u
	}
	return point
}

// stepAlong is the distance to the sigma points on column j. Where the spread is too
// small for a difference to keep its digits, it is larger.
func stepAlong(x []float64, p *ud.Factor, j int) (step, share float64) {
	const resolution = 1e-9
	wanted := sigmaStep * math.Sqrt(p.D[j])
	step = max(wanted, resolution*math.Abs(x[j]))
	return step, square(wanted / step)
}

// probe sets each observation's profile over the estimate x with the covariance p,
// given the hidden states.
func (f *Filter) probe(x, u []float64, p *ud.Factor) {
	f.profiles = sized(f.profiles, len(f.observations))
	f.evaluateAll(x, u, false)
	for i := range f.profiles {
		centre := f.value(f.observations[i].Row, x)
		f.profiles[i] = profile{centre: centre, mean: centre, slopes: sized(f.profiles[i].slopes, f.n)}
		clear(f.profiles[i].slopes)
	}
	point := f.cross
	for j, d := range p.D[:f.n] {
		if d == 0 {
			continue
		}
		step, share := stepAlong(x, p, j)
		f.evaluateAll(sigmaPoint(point, x, p, j, step), u, false)
		for i := range f.profiles {
			f.profiles[i].ahead = f.value(f.observations[i].Row, point)
		}
		f.evaluateAll(sigmaPoint(point, x, p, j, -step), u, false)
		for i := range f.profiles {
			row, v := f.observations[i].Row, &f.profiles[i]
			r := &f.rows[row]
			if r.h == nil {
				continue
			}
			ahead, behind := r.difference(v.ahead, v.centre), r.difference(f.value(row, point), v.centre)
			v.slopes[j] = (ahead - behind) / (2 * step)
			v.spread += d * square(v.slopes[j])
			v.mean += bendInMean * share * (ahead + behind)
			v.bend += bendInVariance * square(share*(ahead+behind))
		}
	}
}

// Shares of the noise's variance that a function's bend may have.
const (
	slightly  = 0.25 // over the prediction, for the tangent there to serve
	tolerably = 1    // over the result, for the tangent there to serve
)

const (
	worthless = 100  // bend over noise, at which a reading is worth little on its own
	folded    = 0.01 // bend over spread, from which there may be several solutions
	// Readings of a row that wait for a solution: two to show its rate, and one to spare.
	longestWait = 3
)

// curved reports whether any profile bends by more than this share of the noise.
func (f *Filter) curved(share float64) bool {
	for i := range f.observations {
		if v := &f.profiles[i]; !(v.bend <= share*f.observations[i].base+lostToRounding*v.spread) {
			return true
		}
	}
	return false
}

// regress linearises over the spread of the prediction, whose profiles have been
// probed: the bend counts as noise. The extended filter keeps its tangent where that is a
// fair guide, and both do where a function is not defined all over the spread.
func (f *Filter) regress(s *State) {
	f.tangents(s, s.X)
	for i := range f.observations {
		o, v := &f.observations[i], &f.profiles[i]
		r := &f.rows[o.Row]
		if r.h == nil || !(v.bend+v.spread+math.Abs(v.mean) < maxMagnitude) {
			continue
		}
		expected := v.mean
		o.noise += v.bend
		if v.bend > slightly*o.base {
			// The mean of a bent function says more of the prior than of the state. Taken
			// as a prediction, it drags a scale or a bias to a false solution.
			expected, o.noise = v.centre, o.noise+square(v.mean-v.centre)
			s.Lost = s.Lost || v.bend > v.spread
		}
		if v.bend > worthless*o.base && v.bend > folded*v.spread && s.last(o.Row).waited < longestWait {
			// Alone it could only mislead. It waits to be recalled, and solved with others.
			s.Lost, o.waits = true, true
		}
		const steeper = 9 // in variance: as a bearing's tangent is beside its camera
		if f.SigmaPoints || !o.defined() || v.bend > v.spread || f.predicted.Project(f.projection, o.Slope) > steeper*v.spread {
			f.predicted.Unproject(v.slopes)
			r.tangent = r.tangent.Gather(v.slopes)
			o.Slope, o.residual = r.withHidden(f.ideal(r, s.X)), r.difference(o.y, expected)
		}
	}
}
