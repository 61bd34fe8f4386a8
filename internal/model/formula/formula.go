// Package formula compiles formulas of the state, such as hypot(x - 3, y - 4),
// into functions with exact derivatives, by reverse-mode differentiation.
//
// Formulas come from files and from other nodes. They can only compute, and
// their size is limited.
package formula

import (
	"iter"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// Function is one or more compiled formulas. Once built it is an
// estimator.Function: safe for concurrent use, and Eval allocates nothing.
type Function struct {
	rows   []tape
	states int
	flow   *flow // set if the rows are the state's derivative
}

// Add compiles a formula as the function's next row.
func (f *Function) Add(text string, scope Scope) *Error {
	row, err := parse(text, scope)
	if err == nil {
		f.rows, f.states = append(f.rows, row), len(scope.states)
	}
	return err
}

// Constant returns the value of arithmetic on numbers and the scope's constants.
func Constant(text string, scope Scope) (float64, *Error) {
	row, err := parse(text, scope)
	if err != nil {
		return 0, err
	}
	if len(row) > 1 || row[0].op != opNumber {
		return 0, &Error{Place: 1, Cause: "it depends on a state or an input", Fix: "use only numbers and constants here"}
	}
	return row[0].number, nil
}

// Integrated takes f as the state's derivative, and returns the function that
// gives the state dt later, with the input held.
func (f *Function) Integrated(dt float64) *Function {
	return &Function{rows: f.rows, states: f.states, flow: &flow{rows: f.rows, dt: dt}}
}

// Eval fills in the value and, unless it is nil, the row-major Jacobian with
// respect to x. What is undefined is NaN. Inputs that u lacks are 0.
func (f *Function) Eval(value, jacobian, x, u []float64) {
	columns := f.states
	if jacobian == nil {
		columns = 0
	}
	f.eval(value, jacobian, columns, x[:f.states], u)
}

// eval takes a Jacobian with no columns, the states', or the states' and the inputs'.
func (f *Function) eval(value, jacobian []float64, columns int, x, u []float64) {
	if f.flow != nil {
		f.flow.eval(value, jacobian, columns, x, u)
		return
	}
	for i, row := range f.rows {
		value[i] = row.eval(jacobian[i*columns:(i+1)*columns], x, u)
	}
}

// Inputs is the number of the last input that the formulas use.
func (f *Function) Inputs() int {
	inputs := 0
	for _, row := range f.rows {
		for _, term := range row {
			if term.op == opInput {
				inputs = max(inputs, term.index+1)
			}
		}
	}
	return inputs
}

// Affine returns the constant terms, if each formula is written as a constant
// plus multiples of the states and inputs.
func (f *Function) Affine() (offset []float64, ok bool) {
	if f.flow != nil || slices.ContainsFunc(f.rows, func(row tape) bool { return !row.affine() }) {
		return nil, false
	}
	offset = make([]float64, len(f.rows))
	f.Eval(offset, nil, make([]float64, f.states), nil)
	return offset, true
}

// Linearize returns the derivatives by the state and by the inputs (nil if it
// uses none) at x0, with no input. A row that has none there, as a range at its
// anchor, takes those of a point nearby, on the scale of the prior covariance p0.
// If there is no such point it is 0, and defined is false.
func (f *Function) Linearize(x0 []float64, p0 *mat.Dense) (byState, byInput *mat.Dense, defined bool) {
	rows, n := len(f.rows), f.states
	columns := n + f.Inputs()
	whole, found := mat.NewDense(rows, columns, nil), make([]bool, rows)
	value, jacobian := make([]float64, rows), make([]float64, rows*columns)
	for point := range nearby(x0, p0, columns) {
		f.eval(value, jacobian, columns, point[:n], point[n:])
		for i := range rows {
			if row := jacobian[i*columns : (i+1)*columns]; !found[i] && !slices.ContainsFunc(row, math.IsNaN) {
				whole.SetRow(i, row)
				found[i] = true
			}
		}
		if defined = !slices.Contains(found, false); defined {
			break
		}
	}
	if columns > n {
		byInput = mat.DenseCopyOf(whole.Slice(0, rows, n, columns))
	}
	return mat.DenseCopyOf(whole.Slice(0, rows, 0, n)), byInput, defined
}

// nearby yields x0 with inputs of 0, and then points ever farther from it.
func nearby(x0 []float64, p0 *mat.Dense, size int) iter.Seq[[]float64] {
	return func(yield func([]float64) bool) {
		point := make([]float64, size)
		for try, distance := range []float64{0, 1e-3, -1e-3, 1e-2, -1e-2, 0.1, -0.1, 1, -1, 3, -3} {
			for j := range point {
				centre, spread := 0.0, 1.0
				if j < len(x0) {
					centre = x0[j]
					if p0.At(j, j) > 0 {
						spread = math.Sqrt(p0.At(j, j))
					}
				}
				// The golden ratio gives each state its own step, off any line such as x = y.
				_, share := math.Modf(float64((j+1)*(try+1)) * math.Phi)
				point[j] = centre + distance*spread*(0.5+share)
			}
			if !yield(point) {
				return
			}
		}
	}
}
