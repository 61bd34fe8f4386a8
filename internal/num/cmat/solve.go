package cmat

import "gonum.org/v1/gonum/mat"

// Filter returns (I − a/z)⁻¹·b: the response at z of x ← a·x + b·u.
func Filter(a *mat.Dense, b Dense, z complex128) Dense {
	n := b.Rows
	lhs, x, delay := New(n, n), New(n, b.Cols), 1/z
	copy(x.Data, b.Data)
	for i := range n {
		row := lhs.Row(i)
		for j, v := range a.RawRowView(i) {
			row[j] = complex(-v, 0) * delay
		}
		row[i]++
	}
	solve(lhs, x)
	return x
}

// solve overwrites x with a⁻¹·x by elimination with row pivoting, and spoils a.
func solve(a, x Dense) {
	// A panel of rows is eliminated one by one, between the products that do most of the work.
	const panel = 8
	n := a.Rows
	var factors Dense
	for first := 0; first < n; first += panel {
		end := min(first+panel, n)
		eliminate(a, x, first, end)
		factors.copyColumns(a.Block(end, n-end), first, end)
		// The columns before end are done with, so what this leaves in them is no matter.
		a.Block(end, n-end).AddMul(-1, factors, a.Block(first, end-first))
		x.Block(end, n-end).AddMul(-1, factors, x.Block(first, end-first))
	}
	for end := n; end > 0; end -= panel {
		first := max(end-panel, 0)
		for k := end - 1; k >= first; k-- {
			for j := k + 1; j < end; j++ {
				Axpy(-a.Row(k)[j], x.Row(j), x.Row(k))
			}
			x.Block(k, 1).Scale(1 / a.Row(k)[k])
		}
		factors.copyColumns(a.Block(0, first), first, end)
		x.Block(0, first).AddMul(-1, factors, x.Block(first, end-first))
	}
}

// eliminate finishes the rows from first to end, and leaves in the same columns of
// the rows below the multiples of them that are still to be taken off.
func eliminate(a, x Dense, first, end int) {
	n := a.Rows
	for k := first; k < end; k++ {
		best := k
		for i := k + 1; i < n; i++ {
			if Abs2(a.Data[i*n+k]) > Abs2(a.Data[best*n+k]) {
				best = i
			}
		}
		swap(a.Row(k), a.Row(best))
		swap(x.Row(k), x.Row(best))
		pivot := a.Row(k)
		for j := first; j < k; j++ {
			Axpy(-pivot[j], a.Row(j)[end:], pivot[end:])
			Axpy(-pivot[j], x.Row(j), x.Row(k))
		}
		inverse := 1 / pivot[k]
		for i := k + 1; i < n; i++ {
			row := a.Row(i)
			row[k] *= inverse
			Axpy(-row[k], pivot[k+1:end], row[k+1:])
		}
	}
}

func (m *Dense) copyColumns(a Dense, first, end int) {
	m.resize(a.Rows, end-first)
	for i := range a.Rows {
		copy(m.Row(i), a.Row(i)[first:])
	}
}

func swap(x, y []complex128) {
	for i := range x {
		x[i], y[i] = y[i], x[i]
	}
}
