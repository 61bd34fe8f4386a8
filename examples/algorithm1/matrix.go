package main

import (
	"slices"

	"gonum.org/v1/gonum/mat"
)

// These let main.go write matrix algebra as expressions.

func mul(factors ...mat.Matrix) *mat.Dense {
	var product mat.Dense
	product.Product(factors...)
	return &product
}

func scale(f float64, a mat.Matrix) *mat.Dense {
	var scaled mat.Dense
	scaled.Scale(f, a)
	return &scaled
}

// add returns a + f·b.
func add(a mat.Matrix, f float64, b mat.Matrix) *mat.Dense {
	sum := scale(f, b)
	sum.Add(a, sum)
	return sum
}

func inverse(a mat.Matrix) *mat.Dense {
	var inverted mat.Dense
	if err := inverted.Inverse(a); err != nil {
		panic(err)
	}
	return &inverted
}

// filled returns a column of n equal values.
func filled(n int, value float64) *mat.Dense {
	return mat.NewDense(n, 1, slices.Repeat([]float64{value}, n))
}

func identity(n int) *mat.Dense {
	return mat.DenseCopyOf(mat.NewDiagDense(n, filled(n, 1).RawMatrix().Data))
}

// eigen returns eigenvalues, which must be real, and their eigenvectors as columns.
func eigen(a mat.Matrix) (values []float64, vectors *mat.Dense) {
	var e mat.Eigen
	if !e.Factorize(a, mat.EigenRight) {
		panic("the eigenvalues were not found")
	}
	for _, value := range e.Values(nil) {
		if imag(value) > 1e-9 {
			panic("an eigenvalue is not real")
		}
		values = append(values, real(value))
	}
	var complexVectors mat.CDense
	e.VectorsTo(&complexVectors)
	vectors = identity(len(values))
	vectors.Apply(func(i, j int, _ float64) float64 { return real(complexVectors.At(i, j)) }, vectors)
	return values, vectors
}
