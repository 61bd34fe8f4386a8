package estimator

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// readout is the correction that one node adds to its raw estimate, for one rate of loss. It
// is not in the paper. The node publishes x̆ + W f, where the features f are the signals of a
// [layout] and their history. With δ = x̆ − x̂, least squares gives
//
//	W = −cov(δ, f) cov(f)⁻¹.
//
// The result is never fed back, so it cannot affect the network's stability.
type readout struct {
	layout
	weights linalg.Matrix // a row per state, over the features
	// precision holds the gaps' rows of cov(f)⁻¹, which give the conditional mean of a lost
	// gap. It is empty where no loss is expected.
	precision linalg.Matrix

	raw, published *mat.Dense // covariances of the departures from the Kalman estimate
	covariance     *mat.Dense // of the published estimate's error
	gapPower       float64    // the expected value of Σ gap²/variance
	gapScale       []float64  // 1/variance
	jumpScale      []float64  // 1/variance of each state's x(k) − A x(k−1), with the paper's tuning
}

// ridge is the noise assumed on each feature, as a share of its variance. It
// bounds the weights that nearly dependent features would get.
const ridge = 1e-9

// regression is the workspace of a fit.
type regression struct{ gram, factored, columns, block linalg.Matrix }

// fit solves the least-squares problem for one node.
func (a *analysis) fit(m *moments) *readout {
	n := a.states
	r := &readout{layout: m.layout, raw: m.block(m.signals, n).Dense()}
	if a.opt.Tuning == TuningPaper {
		r.published = m.block(m.signals+n, n).Dense()
	} else {
		r.regress(m, a.loss, &a.regression)
	}
	r.covariance = linalg.Add(r.published, a.kalman.Posterior)
	if a.opt.Tuning == TuningPaper {
		r.jumpScale = a.jumpScale(r.covariance)
	}
	return r
}

// jumpScale is one over the largest variance that x(k) − A x(k−1) can have, however
// the errors of the two estimates and the plant's noise are correlated.
func (d *Design) jumpScale(covariance *mat.Dense) []float64 {
	carried, scale := linalg.Sandwich(d.net.A, covariance), make([]float64, d.states)
	for i := range scale {
		spread := 0.0
		for _, part := range []*mat.Dense{covariance, carried, d.net.Q} {
			spread += math.Sqrt(max(part.At(i, i), 0))
		}
		if spread > 0 {
			scale[i] = 1 / (spread * spread)
		}
	}
	return scale
}

// regress solves the normal equations for W, and finds the covariance cov(δ) + W cov(f, δ)
// that is left.
func (r *readout) regress(m *moments, loss float64, w *regression) {
	m.gram(&w.gram)
	gram, n := w.gram, m.size-m.signals
	// The gap between two nodes with the same sensor and neighbours is only rounding, and must
	// get no weight.
	for f := range gram.Rows {
		if i := f % r.signals; i < r.residual {
			drift := r.drift + i%r.width
			gram.Row(f)[f] += 1e-3 * ridge * gram.Row(drift)[drift]
		}
	}
	r.gapScale = make([]float64, r.residual)
	for i := range r.gapScale {
		if v := gram.Row(i)[i]; v > 0 {
			r.gapScale[i], r.gapPower = 1/v, r.gapPower+1
		}
	}
	if loss > 0 {
		r.addGuessingNoise(w, loss)
	}
	noise := make([]float64, gram.Rows)
	for i := range noise {
		noise[i] = ridge * gram.Row(i)[i]
		gram.Row(i)[i] += noise[i]
	}

	cross := m.cross(n)
	weights := linalg.New(gram.Rows, n)
	linalg.Axpy(-1, cross.Data, weights.Data)
	gram.Cholesky()
	gram.SolveAll(weights)
	r.weights = weights.Transposed()
	// The ridge is not real noise, so its share comes out of the error again.
	for f, variance := range noise {
		linalg.Axpy(-variance, weights.Row(f), cross.Row(f))
	}
	published := linalg.From(r.raw)
	published.AddMul(1, r.weights, cross)
	for i := range n {
		published.Row(i)[i] = max(published.Row(i)[i], 0)
	}
	r.published = published.Dense()
	linalg.Symmetrize(r.published)
	if loss > 0 {
		r.precision = w.firstOfInverse(gram, r.residual)
	}
}

// firstOfInverse returns the first rows of the inverse of a factored matrix.
func (w *regression) firstOfInverse(factored linalg.Matrix, count int) linalg.Matrix {
	factored.SolveAll(w.unitColumns(factored.Rows, count))
	return w.columns.Transposed()
}

// unitColumns returns the first count columns of an identity matrix.
func (w *regression) unitColumns(size, count int) linalg.Matrix {
	w.columns.Reset(size, count)
	for i := range count {
		w.columns.Row(i)[i] = 1
	}
	return w.columns
}

// addGuessingNoise adds to cov(f) the error of past gaps that were lost and replaced by their
// conditional mean. It also widens the outcome of the extra rounds, which lose messages too.
func (r *readout) addGuessingNoise(w *regression, loss float64) {
	gram, width := w.gram, r.width
	precision := w.gapPrecision(r.residual)
	for first := 0; first < r.residual; first += width {
		w.block.Reset(width, width)
		for i := range width {
			copy(w.block.Row(i), precision.Row(first + i)[first:])
		}
		w.block.Cholesky()
		guessError := w.firstOfInverse(w.block, width)
		for at := first + r.signals; at < gram.Rows; at += r.signals {
			for i := range width {
				linalg.Axpy(loss, guessError.Row(i)[:i+1], gram.Row(at + i)[at:])
			}
		}
	}
	for at := 0; at < gram.Rows; at += r.signals {
		for i := at + r.averaged; i < at+r.local; i++ {
			gram.Row(i)[i] *= 1 + 4*loss
		}
	}
}

// gapPrecision is the gaps' corner of the inverse of the features' covariance. With
// the gaps moved to the end, that needs only the last corner of the factor.
func (w *regression) gapPrecision(gaps int) linalg.Matrix {
	size := w.gram.Rows
	rest := size - gaps
	w.factored.Reset(size, size)
	for i := range rest {
		row := w.gram.Row(gaps + i)
		copy(w.factored.Row(i), row[gaps:gaps+i+1])
		for j, v := range row[:gaps] {
			w.factored.Row(rest + j)[i] = v
		}
	}
	for i := range gaps {
		copy(w.factored.Row(rest + i)[rest:], w.gram.Row(i)[:i+1])
	}
	for i := range size {
		w.factored.Row(i)[i] *= 1 + 1e3*ridge
	}
	w.factored.Cholesky()
	return w.firstOfInverse(w.factored.Block(rest, gaps).Columns(rest, gaps), gaps)
}
