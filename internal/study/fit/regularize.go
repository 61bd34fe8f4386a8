package fit

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// A regularizer removes some overfitting from a model that was fitted to the log y, and
// reports whether it changed anything. Overfitting costs little on the log itself, but much
// once a drifting state has left the log's range.
type regularizer func(m model, y *mat.Dense, all []series) (model, bool)

// regularizers apply in this order.
var regularizers = []regularizer{
	model.withUnitRoots, model.withPooledLoadings, model.withShrunkCorrelations, model.stabilised, model.withBiases,
}

// Regularization records what the regularizers changed in a model.
type Regularization struct {
	UnitRoots int     // how many eigenvalues of a fitted A were set to exactly 1
	Alike     bool    // the sensors' loadings and offsets were pooled
	Shrinkage float64 // the share that was taken off the correlations in Q
	Biases    int     // states that were added for the sensors' slow biases
}

func (r Regularization) String() string {
	var parts []string
	if r.UnitRoots > 0 {
		parts = append(parts, spelling.Count(r.UnitRoots, "unit root"))
	}
	if r.Alike {
		parts = append(parts, "alike sensors")
	}
	if r.Shrinkage > 0 {
		parts = append(parts, fmt.Sprintf("correlations less %.0f%%", 100*r.Shrinkage))
	}
	if r.Biases > 0 {
		parts = append(parts, spelling.Count(r.Biases, "bias"))
	}
	return strings.Join(parts, ", ")
}

// stabilised scales an unstable A to just inside the unit circle, if that costs almost no
// likelihood.
func (m model) stabilised(y *mat.Dense, _ []series) (model, bool) {
	const radius, unitRoot = 0.9999, 1 + 1e-9
	growth := control.SpectralRadius(m.a)
	if !m.Family.fitsA() || growth <= unitRoot {
		return m, false
	}
	stable := m
	stable.a, stable.UnitRoots = linalg.Scale(radius/growth, m.a), 0
	ticks, sensors := y.Dims()
	if floats.Sum(m.filter(y).logLikelihood)-floats.Sum(stable.filter(y).logLikelihood) < clearGain*float64(ticks*sensors) {
		return stable, true
	}
	return m, false
}

// withUnitRoots lowers the rank of A − I, as in Johansen's test. Least squares
// puts a unit root about 5/ticks short of 1, and the filter then pulls every
// estimate back towards the log's mean.
func (m model) withUnitRoots(y *mat.Dense, _ []series) (model, bool) {
	if !m.Family.fitsA() || !m.persistent() {
		return m, false
	}
	states, err := m.smoothedStates(y)
	if err != nil {
		return m, false
	}
	noise, err := lowerRoot(m.q)
	if err != nil {
		return m, false
	}
	var scaled mat.Dense
	if scaled.Solve(noise, linalg.Sub(m.a, linalg.Eye(m.States))) != nil {
		return m, false
	}
	split, err := splitWeights(&scaled, states, m.States)
	if err != nil || split.rank == m.States {
		return m, false
	}
	m.a = linalg.Add(linalg.Eye(m.States), linalg.Mul(noise, split.signal))
	m.UnitRoots = m.States - split.rank
	return m, true
}

// withPooledLoadings keeps only the significant differences between the sensors' rows of C and
// offsets. Thermometers in one room then all read its temperature with the same gain. Sensors
// with different units differ significantly, and are left alone.
func (m model) withPooledLoadings(y *mat.Dense, all []series) (model, bool) {
	l, err := m.loadings(y, all)
	if err != nil || l.rank >= min(l.regressors, len(all)-1) {
		return m, false
	}
	m.c, m.offset, m.Alike = mat.DenseCopyOf(m.c), slices.Clone(m.offset), true
	for i, s := range all {
		noise := floats.ScaleTo(make([]float64, l.regressors), l.deviations[i]/s.scale, l.noise.RawRowView(i))
		floats.Sub(m.c.RawRowView(i)[:m.observedStates()], noise[:m.observedStates()])
		if m.Family.hasOffsets() {
			m.offset[i] -= noise[m.observedStates()]
		}
	}
	return m, true
}

// loadings is how the rows of [C offset], in the readings' own units, differ from their mean.
type loadings struct {
	weights
	regressors int
	deviations []float64 // the unit of each row: its sensor's noise, raised for missing readings
}

func (m model) loadings(y *mat.Dense, all []series) (l loadings, err error) {
	if !m.Family.shared() {
		return l, errDegenerate
	}
	states, err := m.smoothedStates(y)
	if err != nil {
		return l, err
	}
	z := m.regressors(states)
	ticks, regressors := z.Dims()
	l.regressors = regressors
	centred, precisions := mat.NewDense(len(all), regressors, nil), make([]float64, len(all))
	for i, s := range all {
		floats.ScaleTo(centred.RawRowView(i)[:m.observedStates()], s.scale, m.c.RawRowView(i)[:m.observedStates()])
		if m.Family.hasOffsets() {
			centred.Set(i, m.observedStates(), s.mean+s.scale*m.offset[i])
		}
		readings := max(1, len(present(mat.Col(nil, i, y))))
		deviation := s.scale * math.Sqrt(m.r[i]*float64(ticks)/float64(readings))
		l.deviations, precisions[i] = append(l.deviations, deviation), 1/(deviation*deviation)
	}
	for j := range regressors {
		column := mat.Col(nil, j, centred)
		floats.AddConst(-stat.Mean(column, precisions), column)
		floats.Div(column, l.deviations)
		centred.SetCol(j, column)
	}
	l.weights, err = splitWeights(centred, z, len(all)-1)
	return l, err
}

// regressors are the states that sensors read, and a constant if they have offsets.
func (m model) regressors(states *mat.Dense) *mat.Dense {
	ticks, _ := states.Dims()
	z := mat.DenseCopyOf(states.Slice(0, ticks, 0, m.observedStates()))
	if !m.Family.hasOffsets() {
		return z
	}
	var withConstant mat.Dense
	withConstant.Augment(z, mat.NewDense(ticks, 1, slices.Repeat([]float64{1}, ticks)))
	return &withConstant
}

func (m model) smoothedStates(y *mat.Dense) (*mat.Dense, error) {
	sm, err := m.smooth(m.filter(y))
	return sm.states, err
}

// weights are a regression's coefficients, split into their significant part and the rest.
type weights struct {
	signal, noise *mat.Dense
	rank          int        // of signal
	covariance    *mat.Dense // of the error in a row of signal
}

// splitWeights splits coefficients w by their singular values. They must come from a
// regression on the rows of z, with residuals of unit variance, and the given number of their
// rows must be independent. Whitened by z, their errors are independent with unit variance. An
// m×n matrix of such errors has no singular value far above √m + √n, so smaller values are
// noise.
func splitWeights(w, z *mat.Dense, independent int) (split weights, err error) {
	// With this margin the bounds are near the 98% points of Johansen's test: 3.2, 4.0, 4.7.
	const margin = 1.2
	root, err := lowerRoot(ridged(linalg.Mul(z.T(), z), 1e-13, 1e-9))
	if err != nil {
		return split, err
	}
	white := linalg.Mul(w, root)
	var svd mat.SVD
	if !linalg.Finite(white) || !svd.Factorize(white, mat.SVDFullV) || root.InverseTri(root) != nil {
		return split, errDegenerate
	}
	var directions mat.Dense
	svd.VTo(&directions)
	n, _ := directions.Dims()
	signal, noise := make([]float64, n), slices.Repeat([]float64{1}, n)
	for i, size := range svd.Values(nil)[:min(n, independent)] {
		if size < math.Sqrt(float64(independent-i))+math.Sqrt(float64(n-i))+margin {
			break
		}
		signal[i], noise[i], split.rank = 1, 0, i+1
	}
	part := func(which []float64) *mat.Dense { return linalg.Sandwich(&directions, mat.NewDiagDense(n, which)) }
	split.signal, split.noise = linalg.Mul(white, part(signal), root), linalg.Mul(white, part(noise), root)
	split.covariance = linalg.Sandwich(root.T(), part(signal))
	return split, nil
}
