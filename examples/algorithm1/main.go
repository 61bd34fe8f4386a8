// Algorithm1 is the distributed estimator of Yan, Yang, Mo and You, "A Distributed
// Implementation of Steady-State Kalman Filter", as printed, on the paper's first example.
// Numbers in brackets are its equations. Run it with
//
//	go run ./examples/algorithm1
//
// It shares no code with kalmesh. Package estimator computes the same estimates in a form
// that is faster and better conditioned, and the test beside this file holds the two equal.
package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// network is the plant (1), m sensors that read one number each (2), and their graph.
type network struct {
	A, Q, C, R *mat.Dense
	adjacency  *mat.Dense // aᵢⱼ
	zeta       float64
}

// design is what every sensor is given. Each of its matrices is the paper's.
type design struct {
	network
	K, S, beta, ones, Gamma *mat.Dense
	F                       []*mat.Dense
}

// sensor is the state of sensor i. Column j of eta is ηᵢⱼ, its view of ξ̂ⱼ/m, so the
// paper's (I ⊗ S) ηᵢ is S·eta, and likewise for Γ and 1.
type sensor struct{ xi, eta *mat.Dense }

// step is Algorithm 1 for sensor i. It takes yᵢ(k+1) and the messages Δⱼ(k), of which it
// uses its neighbours' and its own. It returns x̆ᵢ(k+1) and Δᵢ(k+1).
func (d design) step(i int, s *sensor, y float64, deltas []*mat.Dense) (estimate, delta *mat.Dense) {
	n, m := d.K.Dims()

	// 1: zᵢ = yᵢ − βᵀξ̂ᵢ, and ξ̂ᵢ ← S ξ̂ᵢ + 1 zᵢ (30)
	z := y - mul(d.beta.T(), s.xi).At(0, 0)
	s.xi = add(mul(d.S, s.xi), z, d.ones)

	// 2: ηᵢ ← S̃ ηᵢ + L̃ᵢ zᵢ + B̃ Σⱼ aᵢⱼ (Δⱼ − Δᵢ) (31), where L̃ᵢ = eᵢ ⊗ 1 (21)
	input := mat.NewDense(1, m, nil)
	input.Set(0, i, z)
	for j, a := range d.adjacency.RawRowView(i) {
		input = add(input, a, add(deltas[j], -1, deltas[i]))
	}
	s.eta = add(mul(d.S, s.eta), 1, mul(d.ones, input))

	// 3: x̆ᵢ = m F ηᵢ (32)
	estimate = mat.NewDense(n, 1, nil)
	for j, f := range d.F {
		estimate = add(estimate, float64(m), mul(f, s.eta.ColView(j)))
	}

	// 4: Δᵢ = Γ̃ ηᵢ
	return estimate, mul(d.Gamma, s.eta)
}

// start returns a function that takes one tick's readings to every sensor's estimate.
func (d design) start() func(y *mat.Dense) []*mat.Dense {
	n, m := d.K.Dims()
	sensors, deltas := make([]sensor, m), make([]*mat.Dense, m)
	for i := range m {
		sensors[i], deltas[i] = sensor{mat.NewDense(n, 1, nil), mat.NewDense(n, m, nil)}, mat.NewDense(1, m, nil)
	}
	return func(y *mat.Dense) []*mat.Dense {
		estimates, sent := make([]*mat.Dense, m), make([]*mat.Dense, m)
		for i := range m {
			estimates[i], sent[i] = d.step(i, &sensors[i], y.At(i, 0), deltas)
		}
		deltas = sent
		return estimates
	}
}

// newDesign needs the poles of A − KCA to be real and distinct, so that the Jordan matrix
// Λ is diagonal. It gives S the poles of A.
func newDesign(net network) design {
	const iterations = 2000 // of each Riccati equation
	m, n := net.C.Dims()
	d := design{network: net, ones: filled(n, 1)}

	// K = P Cᵀ (C P Cᵀ + R)⁻¹ (6), where P is the limit of the prior covariance (5)
	p := identity(n)
	for range iterations {
		d.K = mul(p, net.C.T(), inverse(add(net.R, 1, mul(net.C, p, net.C.T()))))
		rest := add(identity(n), -1, mul(d.K, net.C))
		p = add(net.Q, 1, mul(net.A, add(mul(rest, p, rest.T()), 1, mul(d.K, net.R, d.K.T())), net.A.T()))
	}

	// Fᵢ Λ = (A − KCA) Fᵢ and Fᵢ 1 = Kᵢ (14). With eigenvectors V, Fᵢ = V diag(V⁻¹Kᵢ).
	lambda, v := eigen(add(net.A, -1, mul(d.K, net.C, net.A)))
	for i := range m {
		d.F = append(d.F, mul(v, mat.NewDiagDense(n, mul(inverse(v), d.K.ColView(i)).RawMatrix().Data)))
	}

	// S = Λ + 1 βᵀ (19). By partial fractions, βⱼ = −det(λⱼI − A) / Πₖ (λⱼ − λₖ), over k ≠ j.
	d.beta = mat.NewDense(n, 1, nil)
	for j := range n {
		beta := -mat.Det(add(scale(-1, net.A), lambda[j], identity(n)))
		for k := range n {
			if k != j {
				beta /= lambda[j] - lambda[k]
			}
		}
		d.beta.Set(j, 0, beta)
	}
	d.S = add(mat.NewDiagDense(n, lambda), 1, mul(d.ones, d.beta.T()))

	// Γ = 2/(μ₂ + μₘ) · 1ᵀ𝒫S / 1ᵀ𝒫1 (38), where 𝒫 makes the left side of (39) equal I
	degrees := mul(net.adjacency, filled(m, 1)).RawMatrix().Data
	mu, _ := eigen(add(mat.NewDiagDense(m, degrees), -1, net.adjacency))
	slices.Sort(mu)
	p = identity(n)
	for range iterations {
		row, weight := mul(d.ones.T(), p, d.S), mul(d.ones.T(), p, d.ones).At(0, 0)
		d.Gamma = scale(2/(mu[1]+mu[m-1])/weight, row)
		p = add(add(identity(n), 1, mul(d.S.T(), p, d.S)), -(1-net.zeta*net.zeta)/weight, mul(row.T(), row))
	}
	return d
}

// ring is the paper's first example, with the noise that its figure shows.
var ring = network{
	A: mat.NewDense(2, 2, []float64{0.9, 0, 0, 1.1}), Q: scale(0.25*0.25, identity(2)),
	C: mat.NewDense(4, 2, []float64{1, 0, 0, 1, 1, 1, 1, -1}), R: scale(4*4, identity(4)),
	adjacency: mat.NewDense(4, 4, []float64{0, 1, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1, 1, 0, 1, 0}), zeta: 0.5,
}

// simulate returns a function that advances the plant (1) and reads it (3). Q and R must be diagonal.
func (net network) simulate(random *rand.Rand) func() (x, y *mat.Dense) {
	noise := func(covariance *mat.Dense) *mat.Dense {
		v := filled(covariance.RawMatrix().Rows, 0)
		v.Apply(func(i, _ int, _ float64) float64 { return math.Sqrt(covariance.At(i, i)) * random.NormFloat64() }, v)
		return v
	}
	state := filled(net.A.RawMatrix().Rows, 0)
	return func() (x, y *mat.Dense) {
		state = add(mul(net.A, state), 1, noise(net.Q))
		return state, add(mul(net.C, state), 1, noise(net.R))
	}
}

// meanSquaredErrors are those of x₂ at each sensor, over the second half of each run.
func meanSquaredErrors(d design, runs int) []float64 {
	const ticks = 100
	random, squares := rand.New(rand.NewPCG(1, 2)), make([]float64, len(d.F))
	for range runs {
		plant, tick := d.simulate(random), d.start()
		for k := range ticks {
			x, y := plant()
			for i, estimate := range tick(y) {
				if k >= ticks/2 {
					squares[i] += math.Pow(estimate.At(1, 0)-x.At(1, 0), 2) / float64(runs*ticks/2)
				}
			}
		}
	}
	return squares
}

func main() {
	fmt.Printf("Mean squared error of x₂ at each sensor: %.2f\n", meanSquaredErrors(newDesign(ring), 1000))
	fmt.Println("In the paper's figure:                   [1.58 2.32 2.26 2.34]")
}
