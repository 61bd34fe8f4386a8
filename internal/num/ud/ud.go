// Package ud keeps a covariance as P = U D Uᵀ, with U unit upper triangular and D
// diagonal. In that form it stays positive semidefinite, and keeps its small
// variances beside ones that are 10²⁵ times larger.
//
// See Bierman, "Factorization Methods for Discrete Sequential Estimation" (1977).
package ud

import "math"

const (
	// A variance below this is 0: dividing by it could overflow U.
	vanishing = 1e-200
	// A sum this small beside its terms is what rounding left of 0.
	cancelled = 1e-14
)

// Sparse is a vector by its nonzero entries, in rising order of index.
type Sparse []Entry

// Entry is one value of a sparse vector.
type Entry struct {
	Index int
	Value float64
}

// Gather returns the nonzero entries of v, in the memory of s.
func (s Sparse) Gather(v []float64) Sparse {
	s = s[:0]
	for i, value := range v {
		if value != 0 {
			s = append(s, Entry{i, value})
		}
	}
	return s
}

// Dot is the inner product with x.
func (s Sparse) Dot(x []float64) (sum float64) {
	for _, e := range s {
		sum += e.Value * x[e.Index]
	}
	return sum
}

// AddTo adds scale·s to x.
func (s Sparse) AddTo(x []float64, scale float64) {
	for _, e := range s {
		x[e.Index] += scale * e.Value
	}
}

// Factor is a factored covariance.
type Factor struct {
	D []float64
	u []float64 // the columns of U above the diagonal, one after another
}

// New returns the zero covariance of n states.
func New(n int) Factor {
	data := make([]float64, n*(n+1)/2)
	return Factor{D: data[:n:n], u: data[n:]}
}

// Column is column j of U above the diagonal.
func (p *Factor) Column(j int) []float64 { return p.u[j*(j-1)/2:][:j] }

// Copy sets p to q.
func (p *Factor) Copy(q *Factor) {
	if len(p.D) != len(q.D) {
		p.D, p.u = append(p.D[:0], q.D...), append(p.u[:0], q.u...)
		return
	}
	copy(p.D, q.D)
	copy(p.u, q.u)
}

// Near reports whether p and q differ by no more than rounding, in every direction.
func (p *Factor) Near(q *Factor) bool {
	const rounding = 1e-13
	if len(p.D) != len(q.D) {
		return false
	}
	for j, d := range p.D {
		if !(math.Abs(d-q.D[j]) <= rounding*d) {
			return false
		}
		for i, u := range p.Column(j) {
			if gap := u - q.Column(j)[i]; !(gap*gap*d <= rounding*rounding*p.D[i]) {
				return false
			}
		}
	}
	return true
}

// Leading is the covariance of the first n states given the others. It shares p's memory.
func (p *Factor) Leading(n int) Factor { return Factor{D: p.D[:n], u: p.u[:n*(n-1)/2]} }

// Append adds a state that is known exactly.
func (p *Factor) Append() {
	for range p.D {
		p.u = append(p.u, 0)
	}
	p.D = append(p.D, 0)
}

// ScaleState multiplies state j by s. With 0 the others keep their covariance.
func (p *Factor) ScaleState(j int, s float64) {
	column := p.Column(j)
	if s == 0 {
		p.Add(p.D[j], column)
		clear(column)
	} else {
		for i := range column {
			column[i] /= s
		}
	}
	p.D[j] *= s * s
	for k := j + 1; k < len(p.D); k++ {
		p.Column(k)[j] *= s
	}
}

// Variance is that of state i.
func (p *Factor) Variance(i int) float64 {
	v := p.D[i]
	for j := i + 1; j < len(p.D); j++ {
		u := p.Column(j)[i]
		v += p.D[j] * u * u
	}
	return v
}

// Clear sets p to 0.
func (p *Factor) Clear() {
	clear(p.D)
	clear(p.u)
}

// Scale multiplies p by s.
func (p *Factor) Scale(s float64) {
	for j := range p.D {
		p.D[j] *= s
	}
}

// Add adds weight·a aᵀ, by Gentleman's rotations without square roots. It
// destroys a, which may leave out zeros at its end.
func (p *Factor) Add(weight float64, a []float64) {
	for j := len(a) - 1; j >= 0 && weight > 0; j-- {
		pivot := a[j]
		added := weight * pivot * pivot
		if added < vanishing {
			continue
		}
		sum := p.D[j] + added
		inverse := 1 / sum
		keep, take := p.D[j]*inverse, weight*pivot*inverse
		p.D[j], weight = sum, weight*keep
		column := p.Column(j)
		rest := a[:len(column)]
		for i, u := range column {
			v := rest[i]
			column[i], rest[i] = keep*u+take*v, v-pivot*u
		}
	}
}

// AddVariance adds v to the variance of state i alone.
func (p *Factor) AddVariance(i int, v float64, scratch []float64) {
	clear(scratch[:i])
	scratch[i] = 1
	p.Add(v, scratch[:i+1])
}

// AddMapped adds A Q Aᵀ, given the columns of A.
func (p *Factor) AddMapped(a []Sparse, q *Factor, scratch []float64) {
	for j, d := range q.D {
		if d == 0 {
			continue
		}
		clear(scratch)
		a[j].AddTo(scratch, 1)
		for i, u := range q.Column(j) {
			if u != 0 {
				a[i].AddTo(scratch, u)
			}
		}
		p.Add(d, scratch)
	}
}

// Set factors a row-major covariance, which it destroys. It pivots, so that the
// covariance may be singular, and leaves out any part that is indefinite.
// scratch holds 2n values.
func (p *Factor) Set(covariance, scratch []float64) {
	n := len(p.D)
	whole, column := scratch[:n], scratch[n:2*n]
	for i := range n {
		whole[i] = covariance[i*n+i]
	}
	p.Clear()
	for range n {
		pivot, best := -1, cancelled
		for i, v := range whole {
			if left := covariance[i*n+i]; v > 0 && left > best*v {
				pivot, best = i, left/v
			}
		}
		if pivot < 0 {
			return
		}
		d := covariance[pivot*n+pivot]
		for i, v := range whole {
			// No correlation is above 1.
			limit := math.Sqrt(max(0, covariance[i*n+i]+cancelled*v) / d)
			column[i] = max(-limit, min(covariance[pivot*n+i]/d, limit))
		}
		column[pivot], whole[pivot] = 1, 0
		for i, c := range column {
			if c != 0 && whole[i] > 0 {
				row := covariance[i*n:][:n]
				for j, other := range column {
					row[j] -= d * c * other
				}
			}
		}
		covariance[pivot*n+pivot] = 0
		p.Add(d, column)
	}
}

// Project sets f to Uᵀc, and returns cᵀPc.
func (p *Factor) Project(f []float64, c Sparse) (variance float64) {
	if len(c) == 0 {
		clear(f)
		return 0
	}
	first, above := c[0].Index, 0
	clear(f[:first])
	for j, start := first, first*(first-1)/2; j < len(f); j, start = j+1, start+j {
		var sum, size float64
		for _, e := range c[:above] {
			term := e.Value * p.u[start+e.Index]
			sum, size = sum+term, size+math.Abs(term)
		}
		if above < len(c) && c[above].Index == j {
			sum += c[above].Value
			above++
		}
		if math.Abs(sum) <= cancelled*size {
			sum = 0
		}
		f[j] = sum
		variance += p.D[j] * sum * sum
	}
	return variance
}

// Observe is Bierman's update for a reading of cᵀx with the given noise variance,
// where f is from Project. It sets cross to Pc as it was before.
func (p *Factor) Observe(cross, f []float64, noise float64) {
	total, inverse := noise, 0.0
	if total > vanishing {
		inverse = 1 / total
	}
	for j, fj := range f {
		v := p.D[j] * fj
		cross[j] = v
		if v == 0 {
			continue
		}
		before, pull := total, -fj*inverse
		total += v * fj
		if total > vanishing {
			inverse = 1 / total
			p.D[j] *= before * inverse
		}
		column := p.Column(j)
		sums := cross[:len(column)]
		for i, u := range column {
			s := sums[i]
			column[i], sums[i] = u+pull*s, s+v*u
		}
	}
}

// Whiten replaces x with U⁻¹x, whose entries are independent with variances D.
func (p *Factor) Whiten(x []float64) {
	for j := len(x) - 1; j > 0; j-- {
		if v := x[j]; v != 0 {
			for i, u := range p.Column(j) {
				x[i] -= u * v
			}
		}
	}
}

// InverseRow sets row to row i of U⁻¹.
func (p *Factor) InverseRow(row []float64, i int) {
	clear(row)
	row[i] = 1
	p.Unproject(row)
}

// Unproject is the inverse of Project: it replaces f with the c for which Uᵀc = f.
func (p *Factor) Unproject(f []float64) {
	for j := range f {
		for i, u := range p.Column(j) {
			f[j] -= u * f[i]
		}
	}
}

// Distance is xᵀP⁻¹x, over the directions in which P is not 0. It destroys x.
func (p *Factor) Distance(x []float64) (squared float64) {
	p.Whiten(x)
	for j, d := range p.D {
		if d > 0 {
			squared += x[j] * x[j] / d
		}
	}
	return squared
}

// Variances sets v to the start of the diagonal of P.
func (p *Factor) Variances(v []float64) {
	copy(v, p.D)
	for j, d := range p.D {
		for i, u := range p.Column(j)[:min(j, len(v))] {
			v[i] += d * u * u
		}
	}
}

// Covariance sets the row-major matrix to the covariance of the first n states.
func (p *Factor) Covariance(covariance []float64, n int) {
	clear(covariance)
	for j, d := range p.D {
		column := p.Column(j)[:min(j, n)]
		if j < n {
			covariance[j*n+j] = d
		}
		for i, u := range column {
			if u == 0 {
				continue
			}
			if j < n {
				covariance[j*n+i] = d * u
			}
			row := covariance[i*n:][:i+1]
			for k, other := range column[:len(row)] {
				row[k] += d * u * other
			}
		}
	}
	for i := range n {
		for j := range i {
			covariance[j*n+i] = covariance[i*n+j]
		}
	}
}
