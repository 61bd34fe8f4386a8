package kalman

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// transition returns A by columns. For a nonlinear model that is the last Jacobian computed.
func (f *Filter) transition() []ud.Sparse {
	if f.f != nil {
		return f.jacobian
	}
	return f.a
}

// differentiate sets f.next to F(x, u), and f.jacobian to ∂F/∂x. If F is singular at x, as
// sin(ω)/ω is at 0, it tries a point close by. If that fails too, it uses F(x) = x.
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

// gatherColumns returns the columns of a square row-major matrix, in the memory of columns.
// scratch must be as long as one column.
func gatherColumns(columns []ud.Sparse, matrix, scratch []float64) []ud.Sparse {
	n := len(scratch)
	columns = slicesx.Resize(columns, n)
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

// predictUnscented adds the covariance of F over the sigma points to f.nextP, and changes
// f.next from F at the mean to the mean of F. If F is undefined at any of the points, it
// leaves both as they were and reports false.
func (f *Filter) predictUnscented(s *State) bool {
	ahead, behind, mean := f.scratch[:f.n], f.scratch[f.n:], f.matrix()[:f.n] // the dense Jacobian is no longer needed
	copy(mean, f.next)
	for j, d := range s.P.D {
		if d == 0 {
			continue
		}
		step, share := stepAlong(s.X, &s.P, j)
		f.f.Eval(ahead, nil, sigmaPoint(f.column, s.X, &s.P, j, step), s.U)
		f.f.Eval(behind, nil, sigmaPoint(f.column, s.X, &s.P, j, -step), s.U)
		if !inRange(f.scratch) {
			f.nextP.Copy(&s.Noise.q)
			return false
		}
		for i, centre := range f.next {
			ahead[i], behind[i] = (ahead[i]-behind[i])/(2*step), share*(ahead[i]+behind[i]-2*centre)
		}
		floats.AddScaled(mean, meanWeight, behind)
		f.nextP.Add(d, ahead)
		f.nextP.Add(varianceWeight, behind)
	}
	copy(f.next, mean)
	return true
}
