package estimator

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Loop is the scalar filter ℓ(z) = Γ(zI − S)⁻¹B that pulls the nodes together.
// For each number in its message a node keeps a state w ← S w + B u, where
// u = Σⱼ aᵢⱼ(Δⱼ − Δᵢ), and adds Γw to what it sends (31), (51).
//
// A loop works if S has the plant's unstable roots among its poles and
// S − μBΓ is stable at each nonzero eigenvalue μ of the graph's Laplacian (40).
type Loop struct {
	S     *mat.Dense
	B     []float64
	Gamma []float64
}

// NewLoop returns a loop with the given poles, conjugates adjacent, and a zero
// Γ. For real poles p₁, p₂, … it is Γ₁/(z−p₁) + Γ₂/((z−p₁)(z−p₂)) + ….
func NewLoop(poles []complex128) Loop {
	order := len(poles)
	if order == 0 {
		return Loop{}
	}
	l := Loop{mat.NewDense(order, order, nil), make([]float64, order), make([]float64, order)}
	l.B[0] = 1
	for i, p := range poles {
		l.S.Set(i, i, real(p))
		if i > 0 {
			l.S.Set(i, i-1, 1)
		}
	}
	for i := 0; i < order-1; i++ {
		if im := imag(poles[i]); im != 0 {
			l.S.Set(i, i+1, -im*im)
			i++
		}
	}
	return l
}

// Synchronize returns l itself, so that a known loop can be given to a design.
func (l Loop) Synchronize(SyncProblem) (Loop, error) { return l, nil }

func (l Loop) order() int { return len(l.B) }

func (l Loop) valid() bool {
	order := l.order()
	return order > 0 && shaped(l.S, order, order) && l.Gamma != nil &&
		optionalVector(l.B, order) && optionalVector(l.Gamma, order)
}

func (l Loop) withGain(gamma []float64) Loop { return Loop{l.S, l.B, gamma} }

func (l Loop) scaled(f float64) Loop {
	gamma := make([]float64, l.order())
	linalg.Axpy(f, l.Gamma, gamma)
	return l.withGain(gamma)
}

// states is (zI − S)⁻¹B.
func (l Loop) states(z complex128) []complex128 {
	states := cmat.Filter(l.S, column(l.B), z).Data
	for i := range states {
		states[i] /= z
	}
	return states
}

// at is ℓ(z).
func (l Loop) at(z complex128) complex128 { return weightedSum(l.Gamma, l.states(z)) }

func weightedSum(weights []float64, values []complex128) complex128 {
	var re, im float64
	values = values[:len(weights)]
	for i, w := range weights {
		re, im = re+w*real(values[i]), im+w*imag(values[i])
	}
	return complex(re, im)
}

// closed is S − μBΓ.
func (l Loop) closed(mu float64) *mat.Dense {
	m := mat.DenseCopyOf(l.S)
	for i, b := range l.B {
		linalg.Axpy(-mu*b, l.Gamma, m.RawRowView(i))
	}
	return m
}

// radius is the largest spectral radius of S − μBΓ over the given μ.
func (l Loop) radius(spectrum []float64) float64 {
	worst := 0.0
	for _, mu := range spectrum {
		worst = max(worst, spectralRadius(l.closed(mu)))
	}
	return worst
}

func (l Loop) closedPoles(spectrum []float64) []complex128 {
	var poles []complex128
	for _, mu := range spectrum {
		values, _ := control.Eigenvalues(l.closed(mu)) // a finite matrix
		poles = append(poles, values...)
	}
	return poles
}

// spectralRadius has closed forms for the two orders that tuning tries most.
func spectralRadius(a *mat.Dense) float64 {
	switch n, _ := a.Dims(); n {
	case 1:
		return math.Abs(a.At(0, 0))
	case 2:
		mean, half := (a.At(0, 0)+a.At(1, 1))/2, (a.At(0, 0)-a.At(1, 1))/2
		spread := cmplx.Sqrt(complex(half*half+a.At(0, 1)*a.At(1, 0), 0))
		return cmplx.Abs(complex(math.Abs(mean), 0) + spread)
	}
	return control.SpectralRadius(a)
}

// lossLoad bounds the gain with which random link failures feed the nodes' disagreement back
// into itself. Below 1 the network is mean-square stable (50). If each link works with
// probability q and weighs at most a, it is
//
//	max over μ of 2 a q (1 − q) μ · Γ W Γᵀ,  where W = (S − qμBΓ) W (S − qμBΓ)ᵀ + BBᵀ.
func (l Loop) lossLoad(spectrum []float64, works, heaviest float64) float64 {
	b := mat.NewDense(l.order(), 1, l.B)
	gamma, worst := mat.NewVecDense(l.order(), l.Gamma), 0.0
	for _, mu := range spectrum {
		cov, err := control.Lyapunov(l.closed(works*mu), linalg.Mul(b, b.T()))
		if err != nil {
			return math.Inf(1)
		}
		worst = max(worst, 2*heaviest*works*(1-works)*mu*mat.Inner(gamma, cov, gamma))
	}
	return worst
}

// sampleSpectrum picks about count values of a sorted spectrum, evenly spaced on a logarithmic
// scale. It always keeps both ends.
func sampleSpectrum(spectrum []float64, count int) []float64 {
	if len(spectrum) == 0 {
		return nil
	}
	last := spectrum[len(spectrum)-1]
	step := max(math.Pow(last/spectrum[0], 1/float64(count)), 1+1e-9)
	kept := []float64{spectrum[0]}
	for _, mu := range spectrum {
		if mu >= step*kept[len(kept)-1] {
			kept = append(kept, mu)
		}
	}
	return slices.Compact(append(kept, last))
}
