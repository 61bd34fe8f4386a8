package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// observable holds the observable subspace of some rows, which is the span of H, H A, H A² and
// so on, and the cached result of Unseen.
type observable struct {
	basis []float64 // orthonormal rows that span it
	rank  int

	live   []bool
	unseen []int
	seen   []float64
	fading int64
	valid  bool
}

// Unseen lists the states that are not observable from the live rows, and are not known
// exactly. live has a flag for each row, followed by one for each state that counts as
// observed in some other way.
//
// A stable state that no row at all could observe is left out, and fading is the number of
// ticks in which such states forget their initial error. The list is valid until the next
// call.
func (f *Filter) Unseen(s *State, live []bool) (unseen []int, fading int64) {
	v := &f.observable
	if !v.valid || !slices.Equal(v.live, live) {
		linear := f.f == nil && !slices.ContainsFunc(f.sensors, func(s sensor) bool { return s.h != nil })
		v.live, v.valid = append(v.live[:0], live...), linear
		f.findUnseen(s, live)
	}
	return v.unseen, v.fading
}

// Seen returns an orthonormal basis, by rows, of the subspace that the last call of Unseen
// found observable. It is empty if that is the whole space.
func (f *Filter) Seen() []float64 { return f.observable.seen }

func (f *Filter) findUnseen(s *State, live []bool) {
	v := &f.observable
	v.unseen, v.seen, v.fading, v.rank = v.unseen[:0], v.seen[:0], 0, 0
	for i, seen := range live[len(f.rows):] {
		if seen {
			f.extend(ud.Sparse{{Index: i, Value: 1}})
		}
	}
	f.extendByRows(s, func(row int) bool { return live[row] })
	if v.rank == f.n {
		return
	}
	v.seen = append(v.seen, v.basis[:v.rank*f.n]...)
	for i := range f.n {
		if !v.contains(i, f.n) && s.P.Variance(i) > 0 {
			v.unseen = append(v.unseen, i)
		}
	}
	if v.rank == 0 {
		return
	}
	if f.extendByRows(s, func(row int) bool { return !live[row] }); v.rank == f.n {
		return
	}
	times := f.decayTimes()
	v.unseen = slices.DeleteFunc(v.unseen, func(i int) bool {
		fades := !v.contains(i, f.n) && times[i] < longestDecay
		if fades {
			v.fading = max(v.fading, int64(times[i]))
		}
		return fades
	})
}

// Checks reports whether what a row reads is observable from the chosen other rows. If so, an
// error in that row can be told from a change in the state.
func (f *Filter) Checks(s *State, chosen func(row int) bool, row int) bool {
	v, r := &f.observable, &f.rows[row]
	v.rank = 0
	f.extendByRows(s, func(other int) bool { return other != row && chosen(other) })
	rank := v.rank
	f.evaluate(r.sensor, s.X, s.U, true)
	f.extend(f.gradient(r))
	return rank > 0 && v.rank == rank
}

// extendByRows adds H, H A, H A² and so on to the basis, for the chosen rows. A nonlinear row
// adds its gradient under each of the past inputs too.
func (f *Filter) extendByRows(s *State, chosen func(row int) bool) {
	v := &f.observable
	if f.f != nil {
		f.differentiate(s)
	}
	for i := range f.rows {
		if r := &f.rows[i]; v.rank < f.n && r.sensor != free && chosen(i) {
			f.evaluate(r.sensor, s.X, s.U, true)
			f.extend(f.gradient(r))
			for at := 0; r.h != nil && at < len(s.pastInputs) && v.rank < f.n; at += len(s.U) {
				f.evaluate(r.sensor, s.X, s.pastInputs[at:][:len(s.U)], true)
				f.extend(f.gradient(r))
			}
		}
	}
	for done := 0; done < v.rank && v.rank < f.n; done++ {
		for j, column := range f.transition() {
			f.column[j] = column.Dot(v.basis[done*f.n:])
		}
		v.add(f.column)
	}
}

func (f *Filter) extend(c ud.Sparse) {
	clear(f.column)
	c.AddTo(f.column, 1)
	f.observable.add(f.column)
}

// add extends the basis by the component of x that is orthogonal to it (Gram-Schmidt).
func (v *observable) add(x []float64) {
	const independent = 1e-10 // well above what rounding leaves
	size := floats.Norm(x, 2)
	v.project(x)
	v.project(x) // twice is enough (Kahan)
	if left := floats.Norm(x, 2); left > independent*size {
		floats.Scale(1/left, x)
		v.basis = append(v.basis[:v.rank*len(x)], x...)
		v.rank++
	}
}

// project removes the observable component from x.
func (v *observable) project(x []float64) {
	for row := range slices.Chunk(v.basis[:v.rank*len(x)], len(x)) {
		if along := floats.Dot(row, x); along != 0 {
			floats.AddScaled(x, -along, row)
		}
	}
}

// contains reports whether a state's unit vector lies in the subspace.
func (v *observable) contains(state, n int) bool {
	const whole = 1 - 1e-10
	share := 0.0
	for k := range v.rank {
		share += square(v.basis[k*n+state])
	}
	return share > whole
}

// longestDecay is about the ticks in which an error decays to 10⁻⁵ under a pole of 0.995.
const longestDecay = 2500

// decayTimes simulates x ← A x on an unobservable error. For each state it returns the ticks
// until the error has decayed, or at least longestDecay if it does not.
func (f *Filter) decayTimes() []float64 {
	const faded = 1e-5
	x, next, times := f.column, f.next, f.scratch[:f.n]
	for i := range x {
		x[i] = 2 + math.Sin(float64(i+1)) // in no special direction
	}
	clear(times)
	for k := 1; k <= longestDecay+f.n; k++ {
		f.observable.project(x)
		clear(next)
		addProduct(next, f.transition(), x)
		x, next = next, x
		largest := floats.Norm(x, math.Inf(1))
		if largest > farAway {
			k = longestDecay + f.n
		}
		for i, v := range x {
			if math.Abs(v) > faded {
				times[i] = float64(k)
			}
		}
		if largest < faded*faded {
			break
		}
	}
	return times
}
