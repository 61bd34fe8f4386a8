package fit

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// withShrunkCorrelations weakens the correlations in Q by the share of them that
// is sampling error. In a real log they rest on a few events, such as a door that
// opens. At full strength they copy one sensor's next event into another's gap.
func (m model) withShrunkCorrelations(y *mat.Dense, _ []series) (model, bool) {
	const negligible = 0.02
	if m.Family.shared() {
		return m, false
	}
	states, err := m.smoothedStates(y)
	if err != nil {
		return m, false
	}
	ticks := linalg.Rows(states)
	share := samplingShare(linalg.Sub(rows(states, 1, ticks), linalg.Mul(rows(states, 0, ticks-1), m.a.T())))
	if !(share > negligible) {
		return m, false
	}
	shrunk := linalg.Scale(1-share, m.q)
	for i := range m.States {
		shrunk.Set(i, i, m.q.At(i, i))
	}
	m.q, m.Shrinkage = shrunk, share
	return m, true
}

// samplingShare is Σ Var(r)/Σ r² over the correlations r between the columns, which is the
// best shrinkage by Schäfer and Strimmer's rule. Var(r) is estimated from batches of rows,
// since volatile ticks come in clusters.
func samplingShare(steps *mat.Dense) float64 {
	count, n := steps.Dims()
	whole, units := meanSquare(steps), make([]float64, n)
	for i := range units {
		units[i] = 1 / math.Sqrt(whole.At(i, i))
	}
	whole = linalg.Rescale(units, whole, units)
	batches := int(math.Sqrt(float64(count)))
	var variance, squares float64
	for b := range batches {
		batch := linalg.Rescale(units, meanSquare(rows(steps, b*count/batches, (b+1)*count/batches)), units)
		for i := range n {
			for j := range i {
				r := whole.At(i, j)
				// A batch that is volatile in both columns raises the variances too, and so
				// moves r less.
				influence := batch.At(i, j) - r*(batch.At(i, i)+batch.At(j, j))/2
				variance += influence * influence / float64(batches-1)
				squares += r * r
			}
		}
	}
	return min(1, variance/squares)
}
