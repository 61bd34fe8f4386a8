package estimator

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// Function is a nonlinear function of the state x and the known input u. It must
// be safe for concurrent use.
type Function interface {
	// Eval fills in the value and, unless it is nil, the row-major Jacobian with
	// respect to x. Where the function is not defined it gives NaN.
	Eval(value, jacobian, x, u []float64)
}

// Model is the plant x(k+1) = A x(k) + B u(k+1) + w(k), with w ~ N(0, Q).
type Model struct {
	A  *mat.Dense
	B  *mat.Dense // nil without a known input
	Q  *mat.Dense
	X0 []float64  // prior mean; nil is zero
	P0 *mat.Dense // prior covariance; nil is the identity
	// F, if set, gives the next state in place of A x + B u. A and B are then its
	// linearisation at X0.
	F Function
	// UnknownQ lists the parts of Q whose size is learned from the readings. Q includes
	// each of them, as a first guess.
	UnknownQ []*mat.Dense
}

// States is the dimension n of the state.
func (m Model) States() int {
	n, _ := m.A.Dims()
	return n
}

// Inputs is the dimension of the known input.
func (m Model) Inputs() int {
	if m.B == nil {
		return 0
	}
	_, p := m.B.Dims()
	return p
}

// Sensor is one node. It reads y = C x + Offset + v, with v ~ N(0, R).
// A relay has no C and no R.
type Sensor struct {
	ID     string
	C      *mat.Dense
	R      *mat.Dense
	Offset []float64 // nil is zero
	// H, if set, stands in place of C x. C is then its linearisation at X0.
	H Function
	// Angle marks the rows that are angles, whose residuals wrap. They are in radians,
	// unless Degrees marks them too.
	Angle, Degrees []bool
	// Slow has, for each row, the errors that last from one reading to the next; nil is none.
	Slow []SlowError
	// Unknown says, for each row, which parts of its error are learned from the
	// readings; nil is none. R and Slow then hold first guesses, where 0 is no guess.
	Unknown []Unknown

	// For design and simulation: the sensor reads on every Every-th tick, and
	// misses the share Dropout of those. The zero values mean on every tick.
	Every   int
	Dropout float64
}

// Rows is the number of values in one of the sensor's readings.
func (s Sensor) Rows() int {
	if s.C == nil {
		return 0
	}
	p, _ := s.C.Dims()
	return p
}

// Turn is a full turn in the unit of a row, or 0 if the row is not an angle.
func (s Sensor) Turn(row int) float64 {
	switch {
	case s.Angle == nil || !s.Angle[row]:
		return 0
	case s.Degrees != nil && s.Degrees[row]:
		return 360
	}
	return 2 * math.Pi
}

// Link joins two sensors, by their index, in both directions.
type Link struct {
	From, To int
	Weight   float64 // the paper's aᵢⱼ; positive
}

// Network is a plant, the sensors that watch it and the links between them.
type Network struct {
	Model
	Sensors []Sensor
	Links   []Link
	// R is the covariance of all sensors' noise, rows in order, when it is
	// correlated between sensors. Its diagonal blocks are the sensors' own R.
	R *mat.Dense
}

// Rows is the number of values that all sensors together read in one tick.
func (net Network) Rows() int {
	rows := 0
	for _, s := range net.Sensors {
		rows += s.Rows()
	}
	return rows
}

// Stacked returns C and R over all rows, or nil if every node is a relay.
func (net Network) Stacked() (c, r *mat.Dense) {
	rows, n := net.Rows(), net.States()
	if rows == 0 {
		return nil, nil
	}
	c, r = mat.NewDense(rows, n, nil), mat.NewDense(rows, rows, nil)
	at := 0
	for _, s := range net.Sensors {
		for i := range s.Rows() {
			c.SetRow(at+i, s.C.RawRowView(i))
			if net.R == nil {
				copy(r.RawRowView(at + i)[at:], s.R.RawRowView(i))
			}
		}
		at += s.Rows()
	}
	if net.R != nil {
		r.Copy(net.R)
	}
	return c, r
}

// Neighbors lists, for each sensor, the indices of those linked to it, in the
// order of Links.
func (net Network) Neighbors() [][]int {
	neighbors := make([][]int, len(net.Sensors))
	for _, l := range net.Links {
		neighbors[l.From] = append(neighbors[l.From], l.To)
		neighbors[l.To] = append(neighbors[l.To], l.From)
	}
	return neighbors
}
