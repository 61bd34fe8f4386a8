package fit

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// tryTrends fits constant-velocity models, with a level and a rate for each factor, if the
// best model so far has factors that drift. A free A comes out with roots just below 1, and so
// pulls a target that has left the log's range back towards it. Free offsets and loadings on
// the rates cost accuracy there too. The held-out rows decide which model is kept.
func (f *fitter) tryTrends(ctx context.Context, others []trial) (trials []trial) {
	const drifting = 0.99
	best := others[f.choose(others)]
	if best.Family != Factors || control.SpectralRadius(best.a) < drifting {
		return nil
	}
	// A model can win with extra factors that only offset those errors, so start from the
	// fewest that do well.
	fewest := best.States
	for _, t := range nearBest(others, Score.accuracy, nearError) {
		fewest = min(fewest, t.States)
	}
	for levels := max(1, min(best.States/2, (fewest+1)/2)); levels <= min((best.States+1)/2, len(f.series)); levels++ {
		for _, family := range []Family{trends, bareTrends} {
			start, err := f.startTrends(Shape{family, 2 * levels})
			if err != nil {
				continue
			}
			if t, err := f.bestFrom(ctx, []model{start}, func(float64) {}); err == nil {
				trials, f.Scores = append(trials, t), append(f.Scores, t.score)
			}
		}
	}
	return trials
}

// startTrends takes the principal components for the levels.
func (f *fitter) startTrends(shape Shape) (model, error) {
	sensors, levels := len(f.series), shape.States/2
	m := model{Shape: shape, a: linalg.Eye(shape.States), c: mat.NewDense(sensors, shape.States, nil)}
	m.offset, m.r = make([]float64, sensors), make([]float64, sensors)
	for i, s := range f.series {
		m.r[i] = 1
		if shape.Family == bareTrends {
			m.offset[i] = -s.mean / s.scale
		}
	}
	y := interpolated(f.training())
	y.Apply(func(_, i int, v float64) float64 { return v - m.offset[i] }, y)
	var svd mat.SVD
	if !linalg.Finite(y) || !svd.Factorize(y, mat.SVDThinV) {
		return m, errDegenerate
	}
	var directions mat.Dense
	svd.VTo(&directions)
	if _, found := directions.Dims(); found < levels {
		return m, errDegenerate
	}
	m.c.Copy(directions.Slice(0, sensors, 0, levels))
	m.p0 = linalg.Scale(10, ridged(meanSquare(linalg.Mul(y, m.c)), 1e-3, 1))
	rates := meanSquare(linalg.Mul(linalg.Sub(rows(y, 1, linalg.Rows(y)), rows(y, 0, linalg.Rows(y)-1)), m.c))
	for i := range levels {
		m.a.Set(i, levels+i, 1)
		m.p0.Set(levels+i, levels+i, 10*(1+rates.At(i, i)))
	}
	m.q = m.likeliestAcceleration(f.training())
	return m, nil
}

// likeliestAcceleration returns the constant-velocity Q whose power of ten is the most likely.
// EM would converge to the right order of magnitude only slowly.
func (m model) likeliestAcceleration(y *mat.Dense) *mat.Dense {
	var unit mat.Dense
	unit.Kronecker(mat.NewDense(2, 2, []float64{1.0 / 3, 0.5, 0.5, 1}), linalg.Eye(m.States/2))
	best, highest := &unit, math.Inf(-1)
	for power := -7; power <= 2; power++ {
		m.q = linalg.Scale(math.Pow10(power), &unit)
		if likelihood := floats.Sum(m.filter(y).logLikelihood); likelihood > highest {
			best, highest = m.q, likelihood
		}
	}
	return best
}
