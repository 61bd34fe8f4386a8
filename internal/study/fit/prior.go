package fit

import (
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// prior is the x0 and the diagonal of P0 of a fitted scenario, in standardised units.
type prior struct{ mean, variance []float64 }

// priorFor returns a prior that suits a run which starts anywhere in the log, or on a similar
// day. It is centred on the states' means, and is so wide that no state in the log lies over
// three standard deviations from there.
func (m model) priorFor(tr trace) (p prior) {
	const widest = 3 // standard deviations
	last := tr.stages[len(tr.stages)-1]
	for i := range m.size() {
		states := mat.Col(nil, i, tr.filtered)
		mean, variance := stat.MeanVariance(states, nil)
		for _, x := range states {
			variance = max(variance, (x-mean)*(x-mean)/(widest*widest))
		}
		p.mean, p.variance = append(p.mean, mean), append(p.variance, variance+last.posterior.At(i, i))
	}
	return p
}
