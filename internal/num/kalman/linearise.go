package kalman

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// The sigma points lie this many standard deviations to either side of the mean,
// along each column of U, which matches a Gaussian's fourth moment. See Nørgaard,
// Poulsen and Ravn, "New developments in state estimation for nonlinear systems" (2000).
const (
	sigmaStep = 1.7320508075688772 // √3
	// The second difference δ = h(x + s) + h(x − s) − 2 h(x) along each column adds δ/6 to the
	// mean of h, and δ²/18 to its variance.
	meanWeight     = 1.0 / 6
	varianceWeight = 1.0 / 18
)

// evaluate computes a nonlinear sensor's h(x, u), and its Jacobian if slopes is set. The
// methods ideal, value, gradient and slope read the result.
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

// ideal is h(x): what a row would read at x if it had no errors.
func (f *Filter) ideal(r *row, x []float64) float64 {
	if r.h == nil {
		return r.c.Dot(x)
	}
	return f.sensors[r.sensor].value[r.index]
}

// value is the reading expected at x, with the row's gain error g, bias b and wander w: (1 +
// g) h(x) + b + w.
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

// gradient is ∂h/∂x for one row, or nil if that is not finite.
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

// slope is the row of H at x: the gradient of value, by the hidden states too. It is nil if
// that is not finite.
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

// withHidden adds the derivatives by the row's hidden states to r.tangent, in order of index:
// h(x) for the gain error, and 1 for the others.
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

// difference is a − b for two of the row's values, wrapped if they are angles.
func (r *row) difference(a, b float64) float64 {
	if r.Turn > 0 {
		return wrap(a-b, r.Turn)
	}
	return a - b
}

// linearise sets each observation's slope, residual and noise. It uses the Jacobian at the
// prediction if the functions are nearly linear there, or else the Jacobian at the mode of the
// posterior. If there is no unique mode, it falls back on a regression over sigma points,
// which the SigmaPoints option also uses in the first case. It may overwrite s.P, and add
// observations from earlier ticks.
func (f *Filter) linearise(s *State) {
	f.lineariseAt(s, s.X)
	if !f.nonlinear {
		return
	}
	s.Lost = false
	if !f.SigmaPoints && s.tangentHolds && !f.needsLinearityTest() {
		return
	}
	f.regress(s.X, s.U, &f.predicted)
	s.tangentHolds = !f.nonlinearBeyond(priorTolerance)
	if !s.tangentHolds && f.lineariseAtMode(s) {
		return
	}
	if f.SigmaPoints || !s.tangentHolds {
		f.applyRegressions(s)
	}
}

// lineariseAt linearises every observation at x. With the prediction x̄, the residual is y −
// h(x) + H (x − x̄).
func (f *Filter) lineariseAt(s *State, x []float64) {
	if f.nonlinear {
		f.evaluateAll(x, s.U, true)
	}
	for i := range f.observations {
		o := &f.observations[i]
		r := &f.rows[o.Row]
		if o.noise = o.white; r.h == nil && r.hidden == [kinds]int32{} {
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

// needsLinearityTest reports whether a nonlinear row has no Jacobian, or has H P Hᵀ > 4 R, so
// that its reading may move the estimate beyond where the Jacobian holds.
func (f *Filter) needsLinearityTest() bool {
	const overNoise = 4
	for i := range f.observations {
		o := &f.observations[i]
		if f.rows[o.Row].h != nil && (!o.defined() || f.predicted.Project(f.projection, o.Slope) > overNoise*o.noise) {
			return true
		}
	}
	return false
}

// regression is the statistical linearisation of one row: the straight line that best fits its
// function over the sigma points of an estimate.
type regression struct {
	centre, mean float64   // h at the mean of x, and the mean of h
	slopes       []float64 // along each column of U
	unexplained  float64   // the variance of h about the line: the linearisation error
	explained    float64   // the variance of h that the line accounts for
	ahead        float64   // working memory: h at the sigma point on the positive side
}

// sigmaPoint sets point to x + step·(column j of U), and returns it.
func sigmaPoint(point, x []float64, p *ud.Factor, j int, step float64) []float64 {
	copy(point, x)
	point[j] += step
	for i, u := range p.Column(j) {
		point[i] += step * u
	}
	return point
}

// stepAlong returns the distance to the sigma points along column j, which is √(3 D[j]). If
// that is so small that a difference would lose its digits, it returns a longer step, and the
// scale that converts a second difference back.
func stepAlong(x []float64, p *ud.Factor, j int) (step, scale float64) {
	const resolution = 1e-9
	wanted := sigmaStep * math.Sqrt(p.D[j])
	step = max(wanted, resolution*math.Abs(x[j]))
	return step, square(wanted / step)
}

// regress computes each observation's regression over the mean x and the covariance p. The
// hidden states are held fixed.
func (f *Filter) regress(x, u []float64, p *ud.Factor) {
	f.regressions = slicesx.Resize(f.regressions, len(f.observations))
	f.evaluateAll(x, u, false)
	for i := range f.regressions {
		centre := f.value(f.observations[i].Row, x)
		f.regressions[i] = regression{centre: centre, mean: centre, slopes: slicesx.Resize(f.regressions[i].slopes, f.n)}
		clear(f.regressions[i].slopes)
	}
	point := f.cross
	for j, d := range p.D[:f.n] {
		if d == 0 {
			continue
		}
		step, scale := stepAlong(x, p, j)
		f.evaluateAll(sigmaPoint(point, x, p, j, step), u, false)
		for i := range f.regressions {
			f.regressions[i].ahead = f.value(f.observations[i].Row, point)
		}
		f.evaluateAll(sigmaPoint(point, x, p, j, -step), u, false)
		for i := range f.regressions {
			row, v := f.observations[i].Row, &f.regressions[i]
			r := &f.rows[row]
			if r.h == nil {
				continue
			}
			ahead, behind := r.difference(v.ahead, v.centre), r.difference(f.value(row, point), v.centre)
			v.slopes[j] = (ahead - behind) / (2 * step)
			v.explained += d * square(v.slopes[j])
			v.mean += meanWeight * scale * (ahead + behind)
			v.unexplained += varianceWeight * square(scale*(ahead+behind))
		}
	}
}

// A Jacobian is good enough while the variance of the linearisation error is at most this
// multiple of R.
const (
	priorTolerance     = 0.25 // at the prediction, over its covariance
	posteriorTolerance = 1    // at the mode, over the posterior covariance
)

const (
	uninformativeRatio = 100  // unexplained/R, above which a reading alone tells little
	multimodalRatio    = 0.01 // unexplained/explained, above which there may be several modes
	// So many of a row's readings may be deferred: two to measure its rate, and one extra.
	mostDeferred = 3
)

// nonlinearBeyond reports whether any row's linearisation error has a variance above
// tolerance·R.
func (f *Filter) nonlinearBeyond(tolerance float64) bool {
	for i := range f.observations {
		if v := &f.regressions[i]; !(v.unexplained <= tolerance*f.observations[i].white+lostToRounding*v.explained) {
			return true
		}
	}
	return false
}

// applyRegressions linearises by the regressions over the prediction, and adds the
// linearisation error to R. The extended filter keeps its Jacobian where that roughly agrees
// with the regression. A row whose function is undefined at a sigma point keeps its Jacobian
// in either filter.
func (f *Filter) applyRegressions(s *State) {
	f.lineariseAt(s, s.X)
	for i := range f.observations {
		o, v := &f.observations[i], &f.regressions[i]
		r := &f.rows[o.Row]
		if r.h == nil || !(v.unexplained+v.explained+math.Abs(v.mean) < maxMagnitude) {
			continue
		}
		expected := v.mean
		o.noise += v.unexplained
		if v.unexplained > priorTolerance*o.white {
			// The mean of a strongly nonlinear function depends more on the prior than on the
			// state. As the expected reading, it would drag a gain or a bias to a false
			// solution.
			expected, o.noise = v.centre, o.noise+square(v.mean-v.centre)
			s.Lost = s.Lost || v.unexplained > v.explained
		}
		if v.unexplained > uninformativeRatio*o.white && v.unexplained > multimodalRatio*v.explained && s.last(o.Row).sinceLost < mostDeferred {
			// Alone, this reading could only mislead. It is saved for a later search for the
			// mode.
			s.Lost, o.deferred = true, true
		}
		const steeper = 9 // a ratio of variances; a bearing's Jacobian passes it close to the sensor
		if f.SigmaPoints || !o.defined() || v.unexplained > v.explained || f.predicted.Project(f.projection, o.Slope) > steeper*v.explained {
			f.predicted.Unproject(v.slopes)
			r.tangent = r.tangent.Gather(v.slopes)
			o.Slope, o.residual = r.withHidden(f.ideal(r, s.X)), r.difference(o.y, expected)
		}
	}
}
