package scenario

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// The plants hide their last state by construction, behind a random rotation.
func TestQuickProofNeverPassesAHiddenMode(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(rows, cols int, size float64) *mat.Dense {
		m := mat.NewDense(rows, cols, nil)
		m.Apply(func(int, int, float64) float64 { return size * rng.NormFloat64() }, m)
		return m
	}
	const plants = 1000
	proved := 0
	for range plants {
		n := 2 + rng.IntN(10)
		a, c := random(n, n, []float64{0.3, 1, 30}[rng.IntN(3)]), random(1+rng.IntN(n), n, 1)
		if plainlyObservable(a, c) {
			proved++
		}
		a.SetCol(n-1, make([]float64, n))
		a.Set(n-1, n-1, []float64{1, -1.1, 20}[rng.IntN(3)])
		c.SetCol(n-1, make([]float64, c.RawMatrix().Rows))
		var qr mat.QR
		var rotation, rotatedA, rotatedC mat.Dense
		qr.Factorize(random(n, n, 1))
		qr.QTo(&rotation)
		rotatedA.Product(rotation.T(), a, &rotation)
		rotatedC.Mul(c, &rotation)
		if plainlyObservable(&rotatedA, &rotatedC) {
			t.Fatalf("passed A = %v, C = %v", rotatedA, rotatedC)
		}
	}
	if proved < plants/2 {
		t.Errorf("proved only %d of %d observable plants", proved, plants)
	}
}
