package ud

import (
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

func TestFactorFollowsTheCovariance(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(rows, cols int) *mat.Dense {
		m := mat.NewDense(rows, cols, nil)
		m.Apply(func(int, int, float64) float64 { return rng.NormFloat64() }, m)
		return m
	}
	for n := 1; n <= 12; n++ {
		p, scratch := New(n), make([]float64, 2*n)
		var want mat.Dense
		check := func(after string) {
			got := make([]float64, n*n)
			if p.Covariance(got, len(p.D)); !floats.EqualApprox(got, want.RawMatrix().Data, 1e-11) {
				t.Fatalf("%d states: the covariance is wrong after %s", n, after)
			}
		}
		root := random(n, n/2+1) // so that it is singular
		want.Mul(root, root.T())
		p.Set(mat.DenseCopyOf(&want).RawMatrix().Data, scratch)
		check("Set")

		a := mat.NewVecDense(n, random(1, n).RawRowView(0))
		want.RankOne(&want, 3, a, a)
		p.Add(3, a.RawVector().Data)
		check("Add")

		c := mat.NewVecDense(n, random(1, n).RawRowView(0))
		a.MulVec(&want, c)
		want.RankOne(&want, -1/(mat.Dot(a, c)+2), a, a)
		p.Project(scratch[:n], Sparse{}.Gather(c.RawVector().Data))
		p.Observe(scratch[n:], scratch[:n], 2)
		check("Observe")
	}
}
