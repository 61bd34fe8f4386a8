package fit

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// initializer makes the starting models for EM, by least squares on a log whose gaps are
// interpolated.
type initializer struct {
	y, filled *mat.Dense
	minNoise  []float64
	variates  *mat.Dense // found on first use
}

func (s *initializer) start(shape Shape) (model, error) {
	_, sensors := s.filled.Dims()
	if shape.Family == Factors {
		return s.startFactors(shape)
	}
	m := model{Shape: shape, a: linalg.Eye(sensors), c: linalg.Eye(sensors), offset: make([]float64, sensors)}
	// In standardised units, R = 1 would attribute all the jitter to noise. Start with half.
	m.r = slices.Repeat([]float64{0.5}, sensors)
	if shape.Family == Walk {
		// EM converges slowly in R, and a log with gaps uses up the budget in few steps. So
		// start from the geometric mean of that value and a lower bound.
		for i, r := range m.r {
			m.r[i] = math.Sqrt(r * s.ownNoise(i))
		}
	}
	return m, m.regressDynamics(s.filled)
}

// ownNoise is a lower bound on a sensor's R. In a noisy random walk, successive steps have the
// covariance −R, and smooth motion only raises that covariance.
func (s *initializer) ownNoise(sensor int) float64 {
	steps, covariance := differences(present(mat.Col(nil, sensor, s.y))), 0.0
	for t := 1; t < len(steps); t++ {
		covariance += steps[t] * steps[t-1] / float64(len(steps)-1)
	}
	return max(s.minNoise[sensor], -covariance)
}

func meanSquare(m *mat.Dense) *mat.Dense {
	count, _ := m.Dims()
	return linalg.Scale(1/float64(count), linalg.Mul(m.T(), m))
}

// regress returns the b for which x bᵀ is nearest y.
func regress(x, y *mat.Dense) (*mat.Dense, error) {
	b, err := solve(ridged(linalg.Mul(x.T(), x), 1e-12, 1e-12), linalg.Mul(x.T(), y))
	if err != nil {
		return nil, err
	}
	return mat.DenseCopyOf(b.T()), nil
}

// regressDynamics sets a, q and p0 as if the states were known.
func (m *model) regressDynamics(states *mat.Dense) (err error) {
	ticks, _ := states.Dims()
	before, after := rows(states, 0, ticks-1), rows(states, 1, ticks)
	if m.Family != Walk {
		if m.a, err = regress(before, after); err != nil {
			return err
		}
	}
	m.q = ridged(meanSquare(linalg.Sub(after, linalg.Mul(before, m.a.T()))), 1e-4, 1e-14)
	m.p0 = linalg.Scale(10, ridged(meanSquare(states), 1e-3, 1e-6))
	return nil
}

func (s *initializer) startFactors(shape Shape) (m model, err error) {
	if s.variates == nil {
		if s.variates, err = canonicalVariates(s.filled); err != nil {
			return m, err
		}
	}
	ticks, available := s.variates.Dims()
	if shape.States > available {
		return m, errDegenerate
	}
	m.Shape = shape
	states := mat.DenseCopyOf(s.variates.Slice(0, ticks, 0, shape.States))
	// In units of their own noise, the states suit the floors on Q.
	if err := m.regressDynamics(states); err != nil {
		return m, err
	}
	if states, err = whitened(states, m.q); err != nil {
		return m, err
	}
	if err := m.regressDynamics(states); err != nil {
		return m, err
	}
	total, sensors := s.filled.Dims()
	y := rows(s.filled, total-ticks, total)
	if m.c, err = regress(states, y); err != nil {
		return m, err
	}
	residuals := linalg.Sub(y, linalg.Mul(states, m.c.T()))
	for i := range sensors {
		mean, variance := stat.MeanVariance(mat.Col(nil, i, residuals), nil)
		m.offset, m.r = append(m.offset, mean), append(m.r, max(variance, 0.3, s.minNoise[i]))
	}
	return m, nil
}

// whitened changes the rows of x so that the given covariance becomes I.
func whitened(x, covariance *mat.Dense) (*mat.Dense, error) {
	root, err := lowerRoot(covariance)
	if err != nil {
		return nil, err
	}
	if err := root.InverseTri(root); err != nil {
		return nil, errDegenerate
	}
	return linalg.Mul(x, root.T()), nil
}

// canonicalVariates returns, for each tick but the first few, the combinations
// of the readings up to it that tell most about those after it, best first.
// Unlike principal components, they find states that no sensor reads, such as
// a velocity.
func canonicalVariates(y *mat.Dense) (*mat.Dense, error) {
	ticks, sensors := y.Dims()
	const maxLags, maxWidth, rowsPerWeight = 12, 100, 15
	lags := max(1, min(maxLags, max(2, maxWidth/sensors), ticks/(rowsPerWeight*sensors)))
	windows := mat.NewDense(ticks-lags+1, lags*sensors, nil)
	for t := range ticks - lags + 1 {
		for lag := range lags {
			copy(windows.RawRowView(t)[lag*sensors:], y.RawRowView(t+lag))
		}
	}
	// The floor keeps a series that was interpolated from looking perfectly predictable.
	white, err := whitened(windows, ridged(meanSquare(windows), 1e-12, 0.05))
	if err != nil {
		return nil, err
	}
	count := ticks - lags + 1
	past, future := rows(white, 0, count-lags), rows(white, lags, count)
	// In a log with a trend the future's covariance differs from the whole's, so it is
	// whitened again.
	if future, err = whitened(future, ridged(meanSquare(future), 0, 0.05)); err != nil {
		return nil, err
	}
	var svd mat.SVD
	if !svd.Factorize(linalg.Mul(past.T(), future), mat.SVDThinU) {
		return nil, errDegenerate
	}
	var directions mat.Dense
	svd.UTo(&directions)
	return linalg.Mul(white, &directions), nil
}
