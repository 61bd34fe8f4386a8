package estimator

import (
	"cmp"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// Decomposition is the paper's lossless split of the Kalman filter into a local filter for
// each row r of the readings:
//
//	ξᵣ ← Λ ξᵣ + B yᵣ    (15)
//	x̂ = Σ Fᵣ ξᵣ         (16)
//
// Written as ξᵣ ← S ξᵣ + B zᵣ with zᵣ = yᵣ − βᵀξᵣ (20), its input stays bounded.
type Decomposition struct {
	Lambda *mat.Dense   // has the poles of A − KCA, and ΛΛᵀ + BBᵀ = I
	B      []float64    // stands for the paper's vector of ones
	F      []*mat.Dense // per row: FᵣΛ = (A − KCA) Fᵣ and FᵣB = Kᵣ (14)
	S      *mat.Dense   // Λ + B βᵀ (19), which has the unstable poles of A
	Beta   []float64
}

// Decompose returns the local filters of the design's Kalman filter.
func (d *Design) Decompose() (Decomposition, error) {
	dec := d.realise()
	for r := range d.net.Rows() {
		// Since ΛΛᵀ + BBᵀ = I, (14) becomes the Stein equation F = M F Λᵀ + Kᵣ Bᵀ.
		var input mat.Dense
		input.Outer(1, d.gain.ColView(r), mat.NewVecDense(d.states, dec.B))
		f, err := control.Stein(d.closed, dec.Lambda, &input)
		if err != nil {
			return Decomposition{}, fmt.Errorf("decomposing the Kalman filter: %w", err)
		}
		dec.F = append(dec.F, f)
	}
	return dec, nil
}

// realise returns Λ, B, S and β, which are all of the decomposition but F.
func (d *Design) realise() Decomposition {
	lambda, b := inputNormal(d.closedPoles)
	beta := placePoles(lambda, b, d.closedPoles, d.paperPoles())
	s := mat.NewDense(d.states, d.states, nil)
	s.RankOne(lambda, 1, mat.NewVecDense(d.states, b), mat.NewVecDense(d.states, beta))
	return Decomposition{Lambda: lambda, B: b, S: s, Beta: beta}
}

// inputNormal realises stable poles, conjugates adjacent, as a cascade of
// orthogonal all-pass sections. Unlike a Jordan form it is well conditioned
// however close the poles are.
func inputNormal(poles []complex128) (lambda *mat.Dense, b []float64) {
	n := len(poles)
	// Each row is a signal in terms of the states and, last, the input.
	next := mat.NewDense(n, n+1, nil)
	through := make([]float64, n+1)
	through[n] = 1
	feed := func(state int, gain float64) { linalg.Axpy(gain, through, next.RawRowView(state)) }
	pass := func(direct float64, state int, gain float64) {
		for j := range through {
			through[j] *= direct
		}
		through[state] = gain
	}
	for i := 0; i < n; i++ {
		if p := real(poles[i]); imag(poles[i]) == 0 {
			next.Set(i, i, p)
			feed(i, cosine(p))
			pass(-p, i, cosine(p))
			continue
		}
		k2 := cmat.Abs2(poles[i])
		k1 := -2 * real(poles[i]) / (1 + k2)
		c1, c2 := cosine(k1), cosine(k2)
		copy(next.RawRowView(i)[i:], []float64{-k1, -c1 * k2})
		copy(next.RawRowView(i + 1)[i:], []float64{c1, -k1 * k2})
		feed(i, c1*c2)
		feed(i+1, k1*c2)
		pass(k2, i+1, c2)
		i++
	}
	return mat.DenseCopyOf(next.Slice(0, n, 0, n)), mat.Col(nil, n, next)
}

func cosine(sine float64) float64 { return math.Sqrt((1 - sine) * (1 + sine)) }

// placePoles returns the β that moves Λ's poles to the wanted ones. Since
// 1 − βᵀ(zI−Λ)⁻¹b is the ratio of the two characteristic polynomials, and the
// entries of (zI−Λ)⁻¹b are orthonormal on the circle, β is a projection.
func placePoles(lambda *mat.Dense, b []float64, poles, wanted []complex128) []float64 {
	beta, input := make([]float64, len(b)), column(b)
	for _, f := range frequencies(poles, finePoints) {
		ratio := complex(1, 0)
		for i, p := range poles {
			ratio *= (f.z - wanted[i]) / (f.z - p)
		}
		for i, v := range cmat.Filter(lambda, input, f.z).Data {
			beta[i] += f.weight * real((1-ratio)*cmat.Conj(v/f.z))
		}
	}
	return beta
}

func column(v []float64) cmat.Dense { return cmat.FromReal(mat.NewVecDense(len(v), v)) }

// paperPoles are the poles of S in (19). The paper requires A's unstable roots and leaves the
// rest free, and we take A's stable poles next. If a few places remain, they get poles between
// 0.2 and 0.6, which suit the paper's gain. Many such poles would make β huge, so then the
// Kalman filter's fastest poles are used.
func (d *Design) paperPoles() []complex128 {
	const few, fastest, slowest = 4, 0.2, 0.6
	poles := append(slices.Clone(d.roots), d.stablePoles...)
	if free := d.states - len(poles); free <= few {
		for i := range free {
			poles = append(poles, complex(fastest+(slowest-fastest)*(float64(i)+0.5)/float64(free), 0))
		}
	}
	spare := slices.Clone(d.closedPoles)
	slices.SortStableFunc(spare, func(a, b complex128) int { return cmp.Compare(cmplx.Abs(a), cmplx.Abs(b)) })
	for _, p := range spare {
		switch left := d.states - len(poles); {
		case imag(p) == 0 && left >= 1:
			poles = append(poles, p)
		case imag(p) > 0 && left >= 2:
			poles = append(poles, p, cmplx.Conj(p))
		}
	}
	for len(poles) < d.states {
		poles = append(poles, 0)
	}
	if d.form == FormPolynomial {
		// That form needs (S, β) observable, so no pole may be one of Λ's.
		for i, p := range poles {
			shared := func(q complex128) bool { return cmplx.Abs(p-q) < 1e-6 }
			if i >= len(d.roots) && slices.ContainsFunc(d.closedPoles, shared) {
				poles[i] = complex(0.6*float64(i+1)/float64(d.states), 0)
			}
		}
	}
	return poles
}

// stablePoles returns the eigenvalues of a that are not among the unstable roots, slowest
// first. Rounding scatters the eigenvalues of a Jordan block of size k by ε^(1/k), so any that
// lie so near a root count as that root.
func stablePoles(a *mat.Dense, roots []complex128) ([]complex128, error) {
	poles, err := control.Eigenvalues(a)
	if err != nil {
		return nil, err
	}
	poles = slices.DeleteFunc(poles, func(p complex128) bool {
		for _, root := range roots {
			if cmplx.Abs(p-root) < 2*math.Pow(1e-14, 1/float64(multiplicity(roots, root))) {
				return true
			}
		}
		return cmplx.Abs(p) >= 1
	})
	slices.SortStableFunc(poles, func(a, b complex128) int { return cmp.Compare(cmplx.Abs(b), cmplx.Abs(a)) })
	for n, _ := a.Dims(); len(poles)+len(roots) > n || len(poles) > 0 && unpaired(poles); {
		poles = poles[1:]
	}
	return poles, nil
}

func unpaired(poles []complex128) bool { return imag(poles[0]) < 0 }

func multiplicity(roots []complex128, root complex128) int {
	return slicesx.CountFunc(roots, func(r complex128) bool { return r == root })
}
