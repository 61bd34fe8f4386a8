package estimator

import (
	"fmt"
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Synchronizer is the paper's general framework (48): any linear protocol that
// synchronises identical systems gives a stable distributed estimator (Theorem 4).
type Synchronizer interface {
	Synchronize(SyncProblem) (Loop, error)
}

// SyncProblem is what a [Loop] must be designed for.
type SyncProblem struct {
	// Roots are those of the minimal polynomial of A's part on or outside the
	// unit circle, conjugates adjacent. They must be poles of the loop.
	Roots []complex128
	// Spectrum is the Laplacian's nonzero eigenvalues, μ₂ ≤ … ≤ μₘ.
	Spectrum []float64
}

// Mahler is the Mahler measure Π |λᵘ|, the left side of (37). It says how unstable the plant
// is.
func (p SyncProblem) Mahler() float64 {
	product := 1.0
	for _, root := range p.Roots {
		product *= cmplx.Abs(root)
	}
	return product
}

// Bound is what the Mahler measure must stay below on this graph. For the static protocol it
// is (1 + μ₂/μₘ)/(1 − μ₂/μₘ) (37). The filtered protocol (52) has the square root of μ₂/μₘ in
// its place.
func (p SyncProblem) Bound(sync Sync) float64 { return 1 / p.zeta(sync) }

// zeta is the smallest ζ that (39) allows on this graph, and the inverse of the bound.
func (p SyncProblem) zeta(sync Sync) float64 {
	if len(p.Spectrum) == 0 {
		return 0
	}
	low, high := p.ends()
	if sync == SyncFiltered {
		low, high = math.Sqrt(low), math.Sqrt(high)
	}
	if high-low < 1e-12*high {
		return 0
	}
	return (high - low) / (high + low)
}

func (p SyncProblem) ends() (low, high float64) {
	return p.Spectrum[0], p.Spectrum[len(p.Spectrum)-1]
}

// check tests the condition (37), and says how to meet it.
func (p SyncProblem) check(sync Sync) error {
	if p.Mahler() < p.Bound(sync) {
		return nil
	}
	remedy := "add links between distant nodes, or sample faster"
	if p.Mahler() < p.Bound(SyncFiltered) {
		remedy = fmt.Sprintf("use sync: filtered or auto, whose bound is %.4g; or %s", p.Bound(SyncFiltered), remedy)
	}
	return fmt.Errorf("%w: the plant is too unstable for its graph: the product of its unstable poles is %.4g, "+
		"and the %s protocol needs it below %.4g; %s", ErrUnsynchronizable, p.Mahler(), sync, p.Bound(sync), remedy)
}

// protocol gives an open loop its gain. For the static protocol that is Γ = 2/(μ₂ + μₘ) · Bᵀ𝒫S
// / Bᵀ𝒫B (38). The filtered one adds a filter (52), and has the factor 4/(√μ₂ + √μₘ)². A zeta
// of 0 stands for the graph's own. The weight is the value that the left side of (39) is
// given.
func (p SyncProblem) protocol(sync Sync, open Loop, zeta float64, weight *mat.Dense) (Loop, error) {
	if zeta == 0 || sync == SyncFiltered {
		zeta = p.zeta(sync)
	}
	if p.Mahler()*zeta >= 1 {
		return Loop{}, fmt.Errorf("%w: zeta is %.4g, and this plant needs it below %.4g; lower it or leave it out",
			ErrUnsynchronizable, zeta, 1/p.Mahler())
	}
	gain, err := modifiedRiccatiGain(open, zeta, weight)
	if err != nil {
		return Loop{}, fmt.Errorf("%w: the modified Riccati equation has no solution in double precision; "+
			"add links between distant nodes", ErrUnsynchronizable)
	}
	low, high := p.ends()
	if sync == SyncStatic {
		return open.withGain(gain).scaled(2 / (low + high)), nil
	}
	root := math.Sqrt(low) + math.Sqrt(high)
	return filtered(open.withGain(gain), zeta).scaled(4 / (root * root)), nil
}

// filtered returns ℓ/(1 − w²T), with T = ℓ/(1+ℓ). The filter's states come after
// ℓ's own, and act on the input before it reaches them.
func filtered(l Loop, w float64) Loop {
	order := l.order()
	out := Loop{mat.NewDense(2*order, 2*order, nil), make([]float64, 2*order), make([]float64, 2*order)}
	filter := l.closed(1 - w*w)
	for i, b := range l.B {
		copy(out.S.RawRowView(i), l.S.RawRowView(i))
		linalg.Axpy(w*w*b, l.Gamma, out.S.RawRowView(i)[order:])
		copy(out.S.RawRowView(order + i)[order:], filter.RawRowView(i))
		out.B[i], out.B[order+i] = b, b
	}
	copy(out.Gamma, l.Gamma)
	return out
}

// modifiedRiccatiGain returns bᵀ𝒫S/bᵀ𝒫b for the solution of (39) as an equation,
//
//	𝒫 = Sᵀ𝒫S − (1−ζ²) Sᵀ𝒫b bᵀ𝒫S / bᵀ𝒫b + weight.
//
// That is an ordinary Riccati equation whose noise r is ζ²/(1−ζ²)·bᵀ𝒫b, which
// leaves one scalar to search for. Plain iteration is very slow as ζ nears 1.
func modifiedRiccatiGain(open Loop, zeta float64, weight *mat.Dense) ([]float64, error) {
	order := open.order()
	transposed, b := mat.DenseCopyOf(open.S.T()), mat.NewDense(1, order, open.B)
	var solution *mat.Dense
	excess := func(logNoise float64) (float64, error) {
		filter, err := control.SteadyKalman(transposed, b, weight, mat.NewDense(1, 1, []float64{math.Exp(logNoise)}))
		if err != nil {
			return 0, err
		}
		solution = filter.Prior
		odds := max(zeta*zeta/(1-zeta*zeta), 1e-14)
		return math.Log(odds*linalg.Sandwich(b, solution).At(0, 0)) - logNoise, nil
	}
	if err := findZero(excess); err != nil {
		return nil, err
	}
	gain := linalg.Scale(1/linalg.Sandwich(b, solution).At(0, 0), linalg.Mul(b, solution, open.S))
	return gain.RawRowView(0), nil
}

// findZero runs a guarded secant search on a falling function, whose last call
// is at the zero.
func findZero(f func(float64) (float64, error)) error {
	const longestStep = 8
	below, above := math.Inf(-1), math.Inf(1)
	x, slope := 0.0, -1.0
	var lastX, lastY float64
	for step := range 60 {
		y, err := f(x)
		if err != nil {
			return err
		}
		if math.Abs(y) < 1e-10 || above-below < 1e-9 {
			return nil
		}
		if y > 0 {
			below = x
		} else {
			above = x
		}
		if step > 0 {
			slope = min((y-lastY)/(x-lastX), -1e-6)
		}
		lastX, lastY = x, y
		x -= max(-longestStep, min(y/slope, longestStep))
		if x <= below || x >= above {
			x = (below + above) / 2
		}
	}
	return control.ErrNoSolution
}
