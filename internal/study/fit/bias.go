package fit

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

const (
	// maxBiases limits the added states, so that the network stays quick to design.
	maxBiases = 24
	// maxBiasGain keeps a bias from following the noise: it averages 20 ticks or more.
	maxBiasGain = 0.05
	// biasDecay is the share of a bias that the filter leaves uncorrected. If biases never
	// decayed, losing any one sensor would make the model undetectable.
	biasDecay = 0.02
	// worthwhileSaving is the share of the filter's error that the added states must save.
	worthwhileSaving = 0.1
)

// withBiases adds bias states, with which the filter keeps calibrating the sensors against
// each other. It reports false if they would not reduce the error by enough.
//
// An estimate of C is poor far beyond the range that the log covers. When a state drifts
// there, the error in C appears as a slow bias in each sensor. The part of that bias which is
// orthogonal to the columns of C is observable, so a filter can track it.
func (m model) withBiases(y *mat.Dense, all []series) (model, bool) {
	ticks, sensors := y.Dims()
	biases := sensors - m.observedStates()
	if biases <= 0 || biases > maxBiases || !m.persistent() {
		return m, false
	}
	l, err := m.loadings(y, all)
	if err != nil {
		return m, false
	}
	tr := m.filter(y)
	growth := m.biasGrowth(tr.filtered.RawRowView(ticks-1), l.covariance, ticks)
	// This is the best gain for following a ramp of that size. Its mean squared error is
	// gain/2 from the noise plus gain/4 from the lag, against growth/3 for ignoring the ramp.
	gain := min(maxBiasGain, math.Cbrt(4*growth/float64(ticks*ticks)))
	filterError := 0.0
	for i, r := range m.r {
		filterError += m.predictionVariance(i, tr.stages[ticks-1].posterior) / r
	}
	if saving := float64(biases) * (growth/3 - 0.75*gain); !(saving > worthwhileSaving*filterError) {
		return m, false
	}
	var c mat.Dense
	c.Augment(m.c, m.unexplainedDirections())
	m.c, m.Biases = &c, biases
	m.a, m.q, m.p0 = extended(m.a, biases, 1-biasDecay*gain), extended(m.q, biases, gain*gain), extended(m.p0, biases, gain)
	return m, true
}

// biasGrowth is the expected squared change in a sensor's bias, in units of its noise, over so
// many ticks from the state x. covariance is that of the error in a row of C.
func (m model) biasGrowth(x []float64, covariance *mat.Dense, ticks int) float64 {
	// Doubling gives the transition and the noise over a power of two, and the
	// binary digits of ticks pick those to apply.
	n := m.States
	transition, noise := linalg.Eye(n), mat.NewDense(n, n, nil)
	for a, q := m.a, m.q; ticks > 0; ticks /= 2 {
		if ticks%2 == 1 {
			transition, noise = linalg.Mul(a, transition), linalg.Add(linalg.Sandwich(a, noise), q)
		}
		a, q = linalg.Mul(a, a), linalg.Add(linalg.Sandwich(a, q), q)
	}
	move := linalg.Mul(linalg.Sub(transition, linalg.Eye(n)), mat.NewVecDense(n, x))
	moments := linalg.Add(linalg.Mul(move, move.T()), noise)
	growth := 0.0
	for i := range m.observedStates() {
		growth += floats.Dot(moments.RawRowView(i)[:m.observedStates()], covariance.RawRowView(i)[:m.observedStates()])
	}
	return growth
}

// unexplainedDirections returns a basis of the readings that no state can produce: the
// complement of the columns of C. It is orthonormal in units of each sensor's noise.
func (m model) unexplainedDirections() *mat.Dense {
	sensors := len(m.r)
	deviations := make([]float64, sensors)
	for i, r := range m.r {
		deviations[i] = math.Sqrt(r)
	}
	var qr mat.QR
	qr.Factorize(linalg.Rescale(linalg.Reciprocals(deviations), m.c.Slice(0, sensors, 0, m.observedStates()), nil))
	var basis mat.Dense
	qr.QTo(&basis)
	return linalg.Rescale(deviations, basis.Slice(0, sensors, m.observedStates(), sensors), nil)
}

// extended adds rows and columns to a square matrix, with value on their diagonal.
func extended(m *mat.Dense, count int, value float64) *mat.Dense {
	out := linalg.Scale(value, linalg.Eye(linalg.Rows(m)+count))
	out.Copy(m)
	return out
}
