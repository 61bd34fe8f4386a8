package estimator

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// polynomialForm is Algorithm 2 as printed, (45) and (46). That writes each row of Fᵣ as
// βᵀp(S) for a polynomial p (25), and sends Γp(S)ξᵣ. There is a G that commutes with S and has
// Γ = βᵀG, so the message is FᵣGξᵣ, and the polynomials are never computed.
type polynomialForm struct {
	Decomposition
	sent   []*mat.Dense // FᵣG
	output []float64    // β, at the order of the loop
}

func (d *Design) newPolynomialForm() (*polynomialForm, error) {
	dec, err := d.Decompose()
	if err != nil {
		return nil, err
	}
	n := d.states
	if d.loop.order() < n || !mat.EqualApprox(d.loop.S.Slice(0, n, 0, n), dec.S, 1e-9) {
		return nil, invalid("the polynomial form needs a loop built on the paper's S")
	}
	var g mat.Dense
	gamma, residual := d.loop.Gamma[:n], math.Inf(1)
	if g.Solve(observability(dec.S, dec.Beta), observability(dec.S, gamma)) == nil && linalg.Finite(&g) {
		// Rounding is amplified by G's size, whatever the commutator says.
		commutator := mat.Norm(linalg.Sub(linalg.Mul(&g, dec.S), linalg.Mul(dec.S, &g)), 2)
		scale := math.Sqrt(linalg.Dot(dec.Beta, dec.Beta) / linalg.Dot(gamma, gamma))
		residual = scale * max(commutator, 1e-16*mat.Norm(&g, 2))
	}
	if !(residual < 1e-9) {
		return nil, fmt.Errorf("%w (residual %.2g); use form: reduced, whose messages are as short", ErrIllConditioned, residual)
	}
	form := &polynomialForm{Decomposition: dec, output: make([]float64, d.loop.order())}
	copy(form.output, dec.Beta)
	for _, f := range dec.F {
		form.sent = append(form.sent, linalg.Mul(f, &g))
	}
	return form, nil
}

// observability has the rows cᵀ, cᵀs, cᵀs², ….
func observability(s *mat.Dense, c []float64) *mat.Dense {
	n := len(c)
	out, row := mat.NewDense(n, n, nil), mat.NewDense(1, n, c)
	for i := range n {
		out.SetRow(i, row.RawRowView(0))
		row = linalg.Mul(row, s)
	}
	return out
}

// polynomialDepartures returns the response of δ = x̆ − x̂, and below it that of the published
// estimate less x̂. The raw estimate is the node's own share Fξ plus βᵀw, where the loop's
// state w has added Γw to the message FGξ.
func (a *analysis) polynomialDepartures(node int) cmat.Dense {
	form, z, n := a.polynomial, a.point.z, a.states
	states := a.loop.states(z)
	ratio := weightedSum(form.output, states) / weightedSum(a.loop.Gamma, states)
	local := cmat.Filter(form.Lambda, column(form.B), z).Data
	own := make([]complex128, len(a.graph))
	for j := range own {
		own[j] = -1
	}
	own[node] += complex(float64(len(own)), 0)
	a.base.Reset(2*n, a.factor.sources)
	share := a.share(node)
	for target := range 2 {
		for r, j := range a.owner {
			for i := range n {
				kept, sent := weightedSum(form.F[r].RawRowView(i), local), weightedSum(form.sent[r].RawRowView(i), local)
				cmat.Axpy(own[j]*kept+ratio*(share[j]-own[j])*sent, a.point.readings.Row(r), a.base.Row(target*n+i))
			}
		}
		own, share = a.rounds.average(a.graph, own), a.rounds.average(a.graph, share)
	}
	return a.base
}
