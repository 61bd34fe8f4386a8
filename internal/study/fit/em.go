package fit

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// optimizer maximises a model's likelihood on a log, by expectation-maximisation (EM).
type optimizer struct {
	y        *mat.Dense
	minNoise []float64
	work     float64 // a rough count of the multiplications so far
}

const (
	// convergedWithin is the gain in log-likelihood, over a whole cycle, that
	// is too small to tell two models apart.
	convergedWithin = 0.05
	maxCycles       = 100
	// minProcessNoise keeps Q definite where two sensors move as one.
	minProcessNoise = 1e-8
)

// maximize runs EM, accelerated by squared extrapolation (Varadhan and Roland's SQUAREM),
// until it converges or has used its budget of work. Counting work rather than time makes the
// result the same on every machine.
func (o *optimizer) maximize(ctx context.Context, m model, budget float64, progress func(share float64)) (model, error) {
	o.work = 0
	maxStep, last := 4.0, math.Inf(-1)
	for cycle := 0; cycle < maxCycles && o.work < budget; cycle++ {
		if err := ctx.Err(); err != nil {
			return m, err
		}
		progress(max(o.work/budget, float64(cycle)/maxCycles))
		once, _, err := o.step(m)
		if err != nil {
			return m, ignoreAfter(cycle, err)
		}
		twice, reached, err := o.step(once)
		if err != nil || reached-last < convergedWithin {
			return once, nil //nolint:nilerr // the last sound model is the result
		}
		extrapolated, length := o.extrapolate(m, once, twice, maxStep)
		if refined, likelihood, err := o.step(extrapolated); err == nil && likelihood >= reached {
			m, maxStep = refined, max(maxStep, 4*length)
		} else {
			m, maxStep = twice, max(2, length/4)
		}
		last = reached
	}
	return m, nil
}

// ignoreAfter keeps an error only if no cycle has succeeded.
func ignoreAfter(cycle int, err error) error {
	if cycle > 0 {
		return nil
	}
	return err
}

// extrapolate is SQUAREM's step from three successive models θ₀, θ₁ and θ₂:
//
//	θ = θ₀ + 2αr + α²v,  r = θ₁ − θ₀,  v = θ₂ − 2θ₁ + θ₀
//
// Its length α is ‖r‖/‖v‖, kept between 1 and maxStep.
func (o *optimizer) extrapolate(m0, m1, m2 model, maxStep float64) (extrapolated model, length float64) {
	v0, err0 := m0.vector()
	v1, err1 := m1.vector()
	v2, err2 := m2.vector()
	if err0 != nil || err1 != nil || err2 != nil {
		return m2, 1
	}
	floats.Sub(v2, v1)
	floats.Sub(v1, v0)
	floats.Sub(v2, v1)
	slope, curvature := v1, v2
	length = max(1, min(maxStep, floats.Norm(slope, 2)/(floats.Norm(curvature, 2)+math.SmallestNonzeroFloat64)))
	floats.AddScaled(v0, 2*length, slope)
	floats.AddScaled(v0, length*length, curvature)
	return m0.withVector(v0, o.minNoise), length
}

// step is one round of EM (Shumway and Stoffer). It also returns the
// log-likelihood of the model that it was given.
func (o *optimizer) step(m model) (next model, logLikelihood float64, err error) {
	tr := m.filter(o.y)
	ticks, sensors := o.y.Dims()
	o.work += stepCost(ticks, tr.fresh, sensors, m.States)
	logLikelihood = floats.Sum(tr.logLikelihood)
	if math.IsNaN(logLikelihood) || math.IsInf(logLikelihood, 0) {
		return m, 0, errDegenerate
	}
	sm, err := m.smooth(tr)
	if err != nil {
		return m, 0, err
	}
	next = m
	if next.a, next.q, err = m.bestDynamics(sm); err != nil {
		return m, 0, err
	}
	next.c, next.offset, next.r = mat.DenseCopyOf(m.c), slices.Clone(m.offset), slices.Clone(m.r)
	if m.Family.shared() {
		err = next.fitLoadings(o.y, sm)
	}
	next.fitNoise(o.y, sm, o.minNoise)
	return next, logLikelihood, err
}

// stepCost estimates the work of one step of EM in multiplications, overheads included.
func stepCost(ticks, fresh, sensors, states int) float64 {
	n, p := float64(states), float64(sensors)
	return float64(ticks)*(8*n*n+4*n*p+100*(n+p)) + float64(fresh)*(12*n*n*n+3*n*n*p+30*n*p+2e4)
}

func sum(matrices []*mat.Dense) *mat.Dense {
	total := mat.DenseCopyOf(matrices[0])
	for _, m := range matrices[1:] {
		floats.Add(total.RawMatrix().Data, m.RawMatrix().Data)
	}
	return total
}

// bestDynamics is the M-step for A and Q, which regresses each smoothed state on the one
// before:
//
//	A = Σ E[x₊xᵀ] (Σ E[x xᵀ])⁻¹,  Q = mean E[(x₊ − A x)(x₊ − A x)ᵀ]
func (m model) bestDynamics(sm smoothed) (a, q *mat.Dense, err error) {
	ticks := len(sm.covariances)
	before, after := rows(sm.states, 0, ticks-1), rows(sm.states, 1, ticks)
	total := sum(sm.covariances)
	covarianceBefore, covarianceAfter := linalg.Sub(total, sm.covariances[ticks-1]), linalg.Sub(total, sm.covariances[0])
	if a = m.a; m.Family.fitsA() {
		moments := linalg.Add(linalg.Mul(before.T(), before), covarianceBefore)
		transposed, err := solve(moments, linalg.Add(linalg.Mul(before.T(), after), sm.lagged.T()))
		if err != nil {
			return nil, nil, err
		}
		a = mat.DenseCopyOf(transposed.T())
	}
	// Q comes from the residuals, since a difference of moments would lose it beside a large
	// trend.
	residuals := linalg.Sub(after, mulT(before, a))
	q = linalg.Add(linalg.Mul(residuals.T(), residuals), linalg.Add(covarianceAfter, linalg.Sandwich(a, covarianceBefore)))
	shared := linalg.Mul(sm.lagged, a.T())
	q.Sub(q, linalg.Add(shared, shared.T()))
	q.Scale(1/float64(ticks-1), q)
	q, err = definite(ridged(q, 0, minProcessNoise))
	return a, q, err
}

// definite makes q positive definite, by raising its eigenvalues to minProcessNoise. Reusing
// settled covariances causes small errors, which can make a tiny eigenvalue negative.
func definite(q *mat.Dense) (*mat.Dense, error) {
	if _, err := cholesky(q); err == nil {
		return q, nil
	}
	var eigen mat.EigenSym
	if !linalg.Finite(q) || !eigen.Factorize(mat.NewSymDense(linalg.Rows(q), linalg.Flatten(q)), true) {
		return nil, errDegenerate
	}
	var vectors mat.Dense
	eigen.VectorsTo(&vectors)
	values := eigen.Values(nil)
	for i, v := range values {
		values[i] = max(v, minProcessNoise)
	}
	return linalg.Sandwich(&vectors, mat.NewDiagDense(len(values), values)), nil
}

// fitLoadings regresses each sensor's readings on the smoothed states and a constant.
func (m model) fitLoadings(y *mat.Dense, sm smoothed) error {
	ticks, sensors := y.Dims()
	n, constant := m.observedStates(), 1.0
	if !m.Family.hasOffsets() {
		constant = 0 // the ridge then gives it no weight
	}
	var z mat.Dense
	z.Augment(sm.states.Slice(0, ticks, 0, n), mat.NewDense(ticks, 1, slices.Repeat([]float64{constant}, ticks)))
	addTo := func(moments *mat.Dense, sign float64, covariance *mat.Dense) {
		for j := range n {
			floats.AddScaled(moments.RawRowView(j)[:n], sign, covariance.RawRowView(j)[:n])
		}
	}
	all := linalg.Mul(z.T(), &z)
	addTo(all, 1, sum(sm.covariances))
	for i := range sensors {
		moments, target := mat.DenseCopyOf(all), make([]float64, n+1)
		for t := range ticks {
			if v := y.At(t, i); math.IsNaN(v) {
				moments.RankOne(moments, -1, z.RowView(t), z.RowView(t))
				addTo(moments, -1, sm.covariances[t])
			} else {
				linalg.Axpy(v-m.offset[i]*(1-constant), z.RawRowView(t), target)
			}
		}
		weights, err := solve(ridged(moments, 1e-13, 1e-6), mat.NewVecDense(n+1, target))
		if err != nil {
			return err
		}
		column := mat.Col(nil, 0, weights)
		copy(m.c.RawRowView(i), column[:n])
		if m.Family.hasOffsets() {
			m.offset[i] = column[n]
		}
	}
	return nil
}

// fitNoise is the M-step for each sensor's noise: R = mean((y − C x − offset)² + C P Cᵀ). For
// an autoregression it also updates the offset.
func (m model) fitNoise(y *mat.Dense, sm smoothed, minNoise []float64) {
	for i := range m.r {
		var count, total, squares, variance float64
		var varianceOf *mat.Dense
		c, shared := m.c.RawRowView(i), m.Family.shared()
		for t, covariance := range sm.covariances {
			residual := y.RawRowView(t)[i] - linalg.Dot(c, sm.states.RawRowView(t)) - m.offset[i]
			if math.IsNaN(residual) {
				continue
			}
			if covariance != varianceOf && shared {
				variance, varianceOf = m.predictionVariance(i, covariance), covariance
			} else if !shared {
				variance = covariance.At(i, i)
			}
			count, total, squares = count+1, total+residual, squares+residual*residual+variance
		}
		if count == 0 {
			continue
		}
		if m.Family == VAR {
			m.offset[i] += total / count
			squares -= total * total / count
		}
		m.r[i] = max(squares/count, minNoise[i])
	}
}
