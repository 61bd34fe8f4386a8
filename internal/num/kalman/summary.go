package kalman

import "github.com/kalmesh/kalmesh/internal/num/ud"

// Summary is the summed information of one tick's linear readings, Σ [y H]ᵀ[y H]/R, in
// factored form. Each column of its U is one reading with independent noise, so at most n
// of them stand for any number.
type Summary struct {
	information ud.Factor
	Count       int
}

// Summarisable reports whether a row's readings can go in a [Summary].
func (f *Filter) Summarisable(s *State, row int) bool {
	r, noise := &f.rows[row], f.RowNoise(s.Noise, row)
	return r.sensor == free || r.h == nil && r.Turn == 0 && !f.sensors[r.sensor].correlated && noise.White > 0 && noise.Bias+noise.Gain+noise.Wander == 0
}

// Clear empties a summary.
func (f *Filter) Clear(sum *Summary) {
	if sum.Count = 0; sum.information.D == nil {
		sum.information = ud.New(f.n + 1)
	}
	sum.information.Clear()
}

// Summarise adds a reading to a summary, with the noise that it has in s.
func (f *Filter) Summarise(sum *Summary, s *State, reading *Reading) {
	r := &f.rows[reading.Row]
	if sum.Count++; len(r.c) == 0 {
		return
	}
	values := f.scratch[:r.c[len(r.c)-1].Index+2]
	clear(values)
	values[0] = reading.Y - r.Offset
	r.c.AddTo(values[1:], 1)
	sum.information.Add(1/f.White(s, reading), values)
}

// UpdateBy is Update with a summary, and believes all of it. It returns the sum of its
// readings' NIS, which has Count degrees of freedom.
func (f *Filter) UpdateBy(s *State, sum *Summary) (nis float64) {
	f.bind(s)
	nis = sum.information.D[0] // what no state can explain
	for j, precision := range sum.information.D[1:] {
		if precision == 0 {
			continue
		}
		column := sum.information.Column(j + 1)
		f.summarised = append(f.summarised.Gather(column[1:]), ud.Entry{Index: j, Value: 1})
		variance := s.P.Project(f.projection, f.summarised) + 1/precision
		innovation := column[0] - f.summarised.Dot(s.X)
		s.P.Observe(f.cross, f.projection, 1/precision)
		weight := innovation / variance
		for i, v := range f.cross {
			s.X[i] += weight * v
		}
		nis += weight * innovation
	}
	return nis
}
