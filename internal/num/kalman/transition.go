package kalman

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// transition is A by columns: for a nonlinear model, where it was last differentiated.
func (f *Filter) transition() []ud.Sparse {
	if f.f != nil {
		return f.jacobian
	}
	return f.a
}

// differentiate sets f.next to F at the estimate, and f.jacobian to its slope. A
// formula such as sin(ω)/ω is taken just beside a point where it is singular.
// Where F has no value even there, the state stands still.
func (f *Filter) differentiate(s *State) {
	const beside = 1e-4 // standard deviations
	slopes, x := f.matrix(), s.X[:f.n]
	for try := range 2 {
		f.f.Eval(f.next, slopes, x, s.U)
		if inRange(f.next) && inRange(slopes) {
			break
		}
		if try > 0 {
			copy(f.next, s.X)
			clear(slopes)
			for i := range f.n {
				slopes[i*f.n+i] = 1
			}
			break
		}
		x = f.column
		s.P.Variances(x)
		for i, v := range x {
			x[i] = s.X[i] + beside*math.Sqrt(v)
		}
	}
	f.jacobian = gatherColumns(f.jacobian, slopes, f.column)
}

// gatherColumns returns the columns of a square row-major matrix, in the memory of
// columns. scratch has the length of one.
func gatherColumns(columns []ud.Sparse, matrix, scratch []float64) []ud.Sparse {
	n := len(scratch)
	columns = sized(columns, n)
	for j := range columns {
		for i := range scratch {
			scratch[i] = matrix[i*n+j]
		}
		columns[j] = columns[j].Gather(scratch)
	}
	return columns
}

func inRange(v []float64) bool {
	for _, value := range v {
		if !(math.Abs(value) <= maxMagnitude) {
			return false
		}
	}
	return true
}

// spreadThrough adds the spread of F over the sigma points to f.spare, and moves
// f.next from F at the mean to the mean of F. If F is not defined at all of them,
// it changes neither and reports false.
func (f *Filter) spreadThrough(s *State) bool {
	ahead, behind, mean := f.scratch[:f.n], f.scratch[f.n:], f.matrix()[:f.n] // the Jacobian has been gathered
	copy(mean, f.next)
	for j, d := range s.P.D {
		if d == 0 {
			continue
		}
		step, share := stepAlong(s.X, &s.P, j)
		f.f.Eval(ahead, nil, sigmaPoint(f.column, s.X, &s.P, j, step), s.U)
		f.f.Eval(behind, nil, sigmaPoint(f.column, s.X, &s.P, j, -step), s.U)
		if !inRange(f.scratch) {
			f.spare.Copy(&s.Noise.q)
			return false
		}
		for i, centre := range f.next {
			ahead[i], behind[i] = (ahead[i]-behind[i])/(2*step), share*(ahead[i]+behind[i]-2*centre)
		}
		floats.AddScaled(mean, bendInMean, behind)
		f.spare.Add(d, ahead)
		f.spare.Add(bendInVariance, behind)
	}
	copy(f.next, mean)
	return true
}
