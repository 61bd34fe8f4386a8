package kalman

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Summary is the summed information of one tick's linear readings, Σ [y H]ᵀ[y H]/R, in
// factored form. Each column of its U is one reading with independent noise, so at most n
// of them stand for any number.
type Summary struct {
	information ud.Factor
	Count       int
}

// Rows is all that a summary needs of each row of readings, in as little memory as will hold it.
type Rows struct {
	states int
	values []float64 // for each row: its noise's variance, its offset, and H
	column []float64 // working memory
}

// Tabulate sets rows to the first so many, with the noise that they have in s. It reports
// false unless all are linear, and have only white noise of their own.
func (f *Filter) Tabulate(rows *Rows, s *State, count int) bool {
	for i := range count {
		r, noise := &f.rows[i], f.RowNoise(s.Noise, i)
		if r.sensor != free && (r.h != nil || r.Turn != 0 || f.sensors[r.sensor].correlated || !(noise.White > 0) || noise.Bias+noise.Gain+noise.Wander != 0) {
			return false
		}
	}
	*rows = Rows{f.n, slicesx.Resize(rows.values, count*(f.n+2)), slicesx.Resize(rows.column, f.n+1)}
	clear(rows.values)
	for i := range count {
		row := rows.values[i*(f.n+2):]
		row[0], row[1] = f.RowNoise(s.Noise, i).White, f.rows[i].Offset
		f.rows[i].c.AddTo(row[2:], 1)
	}
	return true
}

// Clear empties a summary.
func (f *Filter) Clear(sum *Summary) {
	if sum.Count = 0; sum.information.D == nil {
		sum.information = ud.New(f.n + 1)
	}
	sum.information.Clear()
}

// Add adds a reading of one of the rows.
func (sum *Summary) Add(rows *Rows, r *Reading) {
	row := rows.values[int(r.Row)*(rows.states+2):][:rows.states+2]
	precision := float64(r.Count) / row[0]
	if r.Variance > 0 {
		precision = 1 / min(r.Variance, maxMagnitude)
	}
	copy(rows.column, row[1:])
	rows.column[0] = r.Y - row[1]
	sum.information.Add(precision, rows.column)
	sum.Count++
}

// Gains are what an update by a summary has worked out from the covariance. They hold for any
// other tick that starts from the same covariance, and whose readings are of the same rows.
type Gains struct {
	After ud.Factor // the covariance
	// columns has, for each of the summary's: its precision 1/R and, unless that is 0, the
	// row H, the gain K = P Hᵀ/F, and 1/F, where F = H P Hᵀ + R.
	columns []float64
}

// UpdateBy is Update with a summary, and believes all of it. It returns the sum of its
// readings' NIS, which has Count degrees of freedom, and records its gains.
func (f *Filter) UpdateBy(s *State, sum *Summary, g *Gains) (nis float64) {
	f.bind(s)
	nis = sum.information.D[0] // what no state can explain
	g.columns = slices.Grow(g.columns[:0], f.n*(f.n+3)/2+f.n*len(s.X))
	for j, precision := range sum.information.D[1:] {
		if g.columns = append(g.columns, precision); precision == 0 {
			continue
		}
		column := sum.information.Column(j + 1)
		g.columns = append(g.columns, column[1:]...)
		f.summarised = append(f.summarised.Gather(column[1:]), ud.Entry{Index: j, Value: 1})
		inverse := 1 / (s.P.Project(f.projection, f.summarised) + 1/precision)
		innovation := column[0] - f.summarised.Dot(s.X)
		s.P.Observe(f.cross, f.projection, 1/precision)
		for i, v := range f.cross {
			s.X[i] += v * inverse * innovation
			g.columns = append(g.columns, v*inverse)
		}
		g.columns = append(g.columns, inverse)
		nis += innovation * innovation * inverse
	}
	g.After.Copy(&s.P)
	return nis
}

// Repeatable reports whether the covariance of s evolves whatever its estimate is, and the
// estimate by the model and the gains alone.
func (f *Filter) Repeatable(s *State) bool {
	if f.f != nil || len(s.Hidden) > 0 || slices.ContainsFunc(s.Extra, func(v float64) bool { return v > 0 }) {
		return false
	}
	for j, d := range s.P.D {
		if d >= f.ceiling[j] {
			return false
		}
	}
	return true
}

// Repeat is Predict and UpdateBy for the estimate alone, with recorded gains: x ← A x + B u,
// and x ← x + K (y − H x) for each column. It leaves s as it was and reports false, unless
// the gains fit the summary and the sum of the NIS is at most the limit.
func (f *Filter) Repeat(s *State, sum *Summary, g *Gains, limit float64) bool {
	x, recorded, nis := f.next, g.columns, sum.information.D[0]
	clear(x)
	addProduct(x, f.a, s.X)
	addProduct(x, f.b, s.U)
	for j, precision := range sum.information.D[1:] {
		if recorded[0] != precision {
			return false
		}
		if recorded = recorded[1:]; precision == 0 {
			continue
		}
		column := sum.information.Column(j + 1)
		innovation := column[0] - x[j]
		for i, h := range recorded[:j] {
			if h != column[i+1] {
				return false
			}
			innovation -= h * x[i]
		}
		for i, gain := range recorded[j:][:len(x)] {
			x[i] += gain * innovation
		}
		nis += innovation * innovation * recorded[j+len(x)]
		recorded = recorded[j+len(x)+1:]
	}
	if !(nis <= limit) || !inRange(x) {
		return false
	}
	copy(s.X, x)
	s.Tick++
	return true
}
