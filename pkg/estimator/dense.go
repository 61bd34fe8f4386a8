package estimator

// matrix is a row-major matrix for the per-tick arithmetic, where gonum's checks
// would cost more than the products. It may have no rows or columns.
type matrix struct {
	rows, cols int
	data       []float64
}

type sized interface {
	Dims() (rows, cols int)
	At(i, j int) float64
}

func newMatrix(rows, cols int) matrix { return matrix{rows, cols, make([]float64, rows*cols)} }

// columns copies count columns of a, starting at first, times scale.
func columns(a sized, first, count int, scale float64) matrix {
	rows, _ := a.Dims()
	m := newMatrix(rows, count)
	for i := range rows {
		for j := range count {
			m.data[i*count+j] = scale * a.At(i, first+j)
		}
	}
	return m
}

func matrixOf(a sized) matrix {
	_, cols := a.Dims()
	return columns(a, 0, cols, 1)
}

func (m matrix) row(i int) []float64 { return m.data[i*m.cols : (i+1)*m.cols] }

// apply sets y to m·x.
func (m matrix) apply(y, x []float64) {
	for i := range m.rows {
		y[i] = dot(m.row(i), x)
	}
}

// addApply adds f·m·x to y.
func (m matrix) addApply(y []float64, f float64, x []float64) {
	for i := range m.rows {
		y[i] += f * dot(m.row(i), x)
	}
}

// advance replaces x with m·x, using scratch.
func (m matrix) advance(x, scratch []float64) {
	m.apply(scratch, x)
	copy(x, scratch)
}

func dot(x, y []float64) float64 {
	var even, odd float64
	y = y[:len(x)]
	i := 0
	for ; i < len(x)-1; i += 2 {
		even += x[i] * y[i]
		odd += x[i+1] * y[i+1]
	}
	if i < len(x) {
		even += x[i] * y[i]
	}
	return even + odd
}

// axpy adds f·x to y.
func axpy(f float64, x, y []float64) {
	y = y[:len(x)]
	for i, v := range x {
		y[i] += f * v
	}
}

// cholesky overwrites the lower triangle of a positive semidefinite m with the
// factors of L D Lᵀ: L below the diagonal, D on it. Pivots lost to rounding are 0.
func (m matrix) cholesky() {
	for i := range m.rows {
		row := m.row(i)
		for j := range i {
			row[j] -= dot(row[:j], m.row(j)[:j])
		}
		size := row[i]
		for j, v := range row[:i] {
			row[j] = 0
			if pivot := m.data[j*m.cols+j]; pivot > 0 {
				row[j] = v / pivot
			}
			row[i] -= v * row[j]
		}
		if row[i] <= 1e-14*size {
			row[i] = 0
		}
	}
}

// whiten replaces x with L⁻¹x, for a factored m.
func (m matrix) whiten(x []float64) {
	for i := range m.rows {
		x[i] -= dot(m.row(i)[:i], x)
	}
}

// solve replaces x with m⁺x, for a factored m.
func (m matrix) solve(x []float64) {
	m.whiten(x)
	for i := range m.rows {
		if pivot := m.data[i*m.cols+i]; pivot > 0 {
			x[i] /= pivot
		} else {
			x[i] = 0
		}
	}
	for i := m.rows - 1; i > 0; i-- {
		axpy(-x[i], m.row(i)[:i], x)
	}
}
