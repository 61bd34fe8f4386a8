package fit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// stage holds one tick's covariances and gains, which depend only on which readings are
// present. Once the covariance has settled, many ticks share one stage. That is why EM has
// this filter of its own, and does not use package kalman.
type stage struct {
	seen                   []bool     // which sensors read
	prior, posterior, next *mat.Dense // next is the following tick's prior
	gains                  *mat.Dense // a row per reading, applied one after another
	variances              []float64  // of each innovation, given the readings before it
	logDet                 float64    // Σ log(2π·variance)
	settled                bool       // next equals prior, within settledWithin
	smootherGain           *mat.Dense // P Aᵀ next⁻¹, computed on first use
}

// settledWithin is the change in a covariance, relative to its diagonal, that counts as none.
const settledWithin = 1e-5

func hasSettled(a, b *mat.Dense) bool {
	n, _ := a.Dims()
	for i := range n {
		for j := range i + 1 {
			if d := a.At(i, j) - b.At(i, j); d*d > settledWithin*settledWithin*a.At(i, i)*a.At(j, j) {
				return false
			}
		}
	}
	return true
}

func (m model) newStage(prior *mat.Dense, seen []bool) *stage {
	p, n := m.c.Dims()
	s := &stage{
		seen: slices.Clone(seen), prior: prior, posterior: mat.DenseCopyOf(prior),
		gains: mat.NewDense(p, n, nil), variances: make([]float64, p),
	}
	for i := range p {
		if !seen[i] {
			continue
		}
		gain := s.gains.RawRowView(i)
		mulVec(gain, s.posterior, m.c.RawRowView(i))
		variance := linalg.Dot(gain, m.c.RawRowView(i)) + m.r[i]
		for j := range n {
			linalg.Axpy(-gain[j]/variance, gain, s.posterior.RawRowView(j))
		}
		floats.Scale(1/variance, gain)
		s.variances[i] = variance
		s.logDet += math.Log(2 * math.Pi * variance)
	}
	s.next = propagated(m.a, s.posterior)
	s.next.Add(s.next, m.q)
	s.settled = hasSettled(s.next, prior)
	return s
}

// trace is a Kalman filter's run over a log.
type trace struct {
	predicted, filtered *mat.Dense // a row per tick
	stages              []*stage
	logLikelihood       []float64 // per tick
	fresh               int       // how many stages were computed rather than shared
}

func (m model) filter(y *mat.Dense) trace {
	ticks, sensors := y.Dims()
	tr := trace{
		predicted: mat.NewDense(ticks, m.size(), nil), filtered: mat.NewDense(ticks, m.size(), nil),
		stages: make([]*stage, ticks), logLikelihood: make([]float64, ticks),
	}
	s, seen := &stage{next: m.p0}, make([]bool, sensors)
	for t := range ticks {
		row, x := y.RawRowView(t), tr.filtered.RawRowView(t)
		for i, v := range row {
			seen[i] = !math.IsNaN(v)
		}
		if !s.settled || !slices.Equal(seen, s.seen) {
			s = m.newStage(s.next, seen)
			tr.fresh++
		}
		if t > 0 {
			mulVec(x, m.a, tr.filtered.RawRowView(t-1))
		}
		tr.predicted.SetRow(t, x)
		deviance := s.logDet
		for i, v := range row {
			if seen[i] {
				innovation := v - linalg.Dot(m.c.RawRowView(i), x) - m.offset[i]
				linalg.Axpy(innovation, s.gains.RawRowView(i), x)
				deviance += innovation * innovation / s.variances[i]
			}
		}
		tr.stages[t], tr.logLikelihood[t] = s, -deviance/2
	}
	return tr
}

// predict is a sensor's reading at the state x, without noise.
func (m model) predict(sensor int, x []float64) float64 {
	return linalg.Dot(m.c.RawRowView(sensor), x) + m.offset[sensor]
}

// predictionVariance is C P Cᵀ for one sensor: the variance of predict, given the state's
// covariance.
func (m model) predictionVariance(sensor int, covariance *mat.Dense) float64 {
	c, total := m.c.RawRowView(sensor), 0.0
	for j, weight := range c {
		total += weight * linalg.Dot(c, covariance.RawRowView(j))
	}
	return total
}

// smoothed is the result of the Rauch-Tung-Striebel smoother: the states given the whole log.
type smoothed struct {
	states      *mat.Dense   // a row per tick
	covariances []*mat.Dense // per tick; shared where settled
	lagged      *mat.Dense   // the sum of Cov(x(t+1), x(t))
}

func (m model) smooth(tr trace) (smoothed, error) {
	ticks, n := tr.filtered.Dims()
	sm := smoothed{states: mat.DenseCopyOf(tr.filtered), covariances: make([]*mat.Dense, ticks), lagged: mat.NewDense(n, n, nil)}
	covariance := tr.stages[ticks-1].posterior
	sm.covariances[ticks-1] = covariance
	difference, correction := make([]float64, n), make([]float64, n)
	var lagged *mat.Dense
	settled := false
	for t := ticks - 2; t >= 0; t-- {
		s := tr.stages[t]
		if s.smootherGain == nil {
			transposed, err := solve(s.next, mulT(m.a, s.posterior))
			if err != nil {
				return sm, err
			}
			s.smootherGain = mat.DenseCopyOf(transposed.T())
		}
		if !settled || s != tr.stages[t+1] {
			later := covariance
			lagged = mulT(later, s.smootherGain)
			covariance = propagated(s.smootherGain, linalg.Sub(later, s.next))
			covariance.Add(covariance, s.posterior)
			settled = hasSettled(covariance, later)
		}
		floats.Add(sm.lagged.RawMatrix().Data, lagged.RawMatrix().Data)
		floats.SubTo(difference, sm.states.RawRowView(t+1), tr.predicted.RawRowView(t+1))
		mulVec(correction, s.smootherGain, difference)
		linalg.Axpy(1, correction, sm.states.RawRowView(t))
		sm.covariances[t] = covariance
	}
	return sm, nil
}
