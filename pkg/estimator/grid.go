package estimator

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// small reports whether the design integrates over Gauss panels. The rational rule needs
// about a quarter of their points, but under loss the two differ in the third digit, and
// released estimates must replay to six.
func (d *Design) small() bool {
	const most = 32
	return d.states <= most && len(d.graph) <= most
}

// The errors allowed to a rule. On random plants the first leaves a predicted error
// right to eight digits as a rule, and to four at worst. The model of loss is itself
// good to a few percent.
const (
	losslessTolerance = 1e-6
	lossyTolerance    = 1e-3
)

// grid returns a quadrature rule that is accurate for every pole in the spectra of nodes with
// these layouts.
func (d *Design) grid(layouts []layout, loss float64) []frequency {
	poles := slices.Concat(d.closedPoles, d.stablePoles, []complex128{complex(d.smoothing(), 0)})
	for _, l := range layouts {
		if l.alone != nil {
			poles = append(poles, l.alone.poles...)
		}
	}
	points, tolerance := exactPoints, losslessTolerance
	if loss > 0 {
		points, tolerance = roughPoints, lossyTolerance
	}
	if d.small() {
		loop := d.loop.scaled((1 - loss) * (1 - loss)).closedPoles(sampleSpectrum(d.spectrum, 24))
		if rule := frequencies(slices.Concat(poles, loop, memoryPoles(memories[:]...)), points); d.resolves(rule, tolerance) {
			return rule
		}
	}
	return d.rationalGrid(poles, loss, tolerance)
}

func memoryPoles(kept ...memory) (poles []complex128) {
	for _, p := range slices.Concat(kept...) {
		poles = append(poles, complex(p, 0))
	}
	return poles
}

func (d *Design) rationalGrid(poles []complex128, loss, tolerance float64) []frequency {
	// Every node's memory counts, so that a node's readout is the same in any batch.
	var kept [len(memories)]memory
	for node := range d.graph {
		for _, alone := range []*localFilter{nil, {}} {
			m := d.layout(node, alone).memory
			kept[len(m)] = m
		}
	}
	// The poles of every mode are listed, because near the circle a sample would miss some.
	poles = slices.Concat(poles, memoryPoles(kept[:]...), d.loop.mean(loss).closedPoles(sampleSpectrum(d.spectrum, math.MaxInt32)))
	rule := rationalFrequencies(nil, poles, tolerance)
	if d.resolves(rule, tolerance) {
		return rule
	}
	// A long chain of delays or equal lags decays more slowly than its poles suggest. With all
	// of them as zeros the rule is exact for it, by the Cayley–Hamilton theorem.
	return rationalFrequencies(d.closedPoles, poles, tolerance)
}

// resolves tests a quadrature rule on the Kalman filter's impulse response (I − M/z)⁻¹v, whose
// mean over the unit circle is exactly v.
func (d *Design) resolves(rule []frequency, tolerance float64) bool {
	impulse, mean := make([]float64, d.states), make([]float64, d.states)
	for i := range impulse {
		impulse[i] = math.Sqrt(max(d.kalman.Prior.At(i, i), 0)) * (2 + math.Sin(float64(i*i))) / 3 // no pattern to cancel
	}
	for _, f := range rule {
		for i, v := range cmat.Filter(d.closed, column(impulse), f.z).Data {
			mean[i] += f.weight * real(v)
		}
	}
	const leeway = 10 // for a filter that is not normal, but has no long chain
	for i, want := range impulse {
		if want > 0 && math.Abs(mean[i]-want) > leeway*tolerance*want {
			return false
		}
	}
	return true
}

// mean is the loop averaged over the losses, whose gain is [analysis.meanGain].
func (l Loop) mean(loss float64) Loop {
	if loss == 0 {
		return l
	}
	q := 1 - loss
	return Loop{
		S:     linalg.BlockDiagonal(l.S, mat.NewDense(1, 1, []float64{loss})),
		B:     append(slices.Clone(l.B), 1),
		Gamma: append(l.scaled(q*q).Gamma, loss*q*linalg.Dot(l.Gamma, l.B)),
	}
}
