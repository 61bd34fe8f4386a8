// Package kalman is one step of a time-varying Kalman filter, in factored form.
//
// A [Filter] holds the model, the sensors and working memory. All that a step
// leaves behind is in a [State], the gate's memory included, so stepping a copy of
// an old state on the same readings gives the same result to the last bit.
package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Function is a nonlinear function with its row-major Jacobian, which may be nil.
type Function interface {
	Eval(value, jacobian, x, u []float64)
}

// Model is x ← A x + B u + w, or F(x, u) + w. B, P0, X0 and F may be nil.
type Model struct {
	A, B, Q, P0 *mat.Dense
	X0          []float64
	F           Function
}

// Sensor reads C x + Offset + v, or H(x, u) + Offset + v. A relay has no C.
type Sensor struct {
	C, R   *mat.Dense
	Offset []float64
	H      Function
	Turn   []float64 // of each row that is an angle, and otherwise 0
}

// Options are the choices in a filter. The zero value is the textbook's.
type Options struct {
	Guarded     bool    // judge the readings and the prior
	Gate        float64 // in standard deviations; 0 rejects only the absurd
	SigmaPoints bool    // linearise over the spread of the estimate, not at its mean
}

// Reading is the mean of Count readings of one sensor in one tick.
type Reading struct {
	Sensor   int
	Y        []float64 // NaN where a row is missing
	Variance []float64 // of each row, if the reading brings its own
	Count    int
	Rejected bool // set by Update
}

// Filter steps states. It is not safe for concurrent use.
type Filter struct {
	Options
	n       int
	a, b    []ud.Sparse // by columns
	f       Function
	q       ud.Factor
	x0      []float64
	p0      ud.Factor
	stir    []float64 // the variance that a few ticks of noise give each state
	ceiling []float64 // of each entry of D

	sensors  []sensor
	rows     []row // a sensor's rows keep their places; free ones have no sensor
	freeRows []int
	joint    *mat.Dense // noise that is correlated between sensors

	onLateJump func(lateJump) // for the smoother

	workspace
}

// workspace is memory that no step relies on finding as it was left.
type workspace struct {
	predicted, spare  ud.Factor
	projection, cross []float64
	shift             []float64 // the update's correction to x
	widened           []float64 // the variance that its jumps added
	scratch           []float64 // of 2n
	square            []float64 // see Filter.matrix
	observations      []observation
	nonlinear         bool  // some of them are
	order             []int // in which to take them
	outliers          int   // in the last pass
	noise             decorrelator

	jumped     bool // the update has accepted a jump
	suspects   []int
	claims     []claim
	witnesses  []observation
	dissenters []bool
	depths     []int

	jacobian []ud.Sparse // of F, by columns
	profiles []profile
	unfixed  bool // the prediction is too wide for any linearisation, and no solution was found
	search   search

	sight        sight
	intersection intersection
}

type sensor struct {
	rows        []int
	r           *mat.Dense
	h           Function
	correlated  bool // its noise is, with that of another row
	used        bool
	newest, lag int64 // the tick of its newest reading, and how late that came

	value, jacobian []float64 // working memory for h
}

type row struct {
	sensor, index int // sensor is free for a row that is not in use
	joint         int // its place in the joint noise, or free
	c             ud.Sparse
	offset, noise float64
	turn          float64
	h             Function
	// How many readings it takes to show all that it can. Until then they test the prior.
	firstReadings int32

	tangent, claimed ud.Sparse // working memory for h
}

const free = -1

// New returns a filter of a valid model. joint, unless nil, is the covariance of
// the noise of all these sensors' rows.
func New(m Model, sensors []Sensor, joint *mat.Dense, opt Options) *Filter {
	n, _ := m.A.Dims()
	f := &Filter{Options: opt, n: n, a: columns(m.A), b: columns(m.B), f: m.F, q: ud.New(n), p0: ud.New(n), x0: make([]float64, n)}
	f.predicted, f.spare, f.scratch = ud.New(n), ud.New(n), make([]float64, 2*n)
	f.projection, f.cross, f.shift = make([]float64, n), make([]float64, n), make([]float64, n)
	f.widened = make([]float64, n)
	copy(f.x0, m.X0)
	f.q.Set(mat.DenseCopyOf(m.Q).RawMatrix().Data, f.scratch)
	if m.P0 != nil {
		f.factor(&f.p0, mat.DenseCopyOf(m.P0).RawMatrix().Data)
	} else {
		for i := range n {
			f.p0.D[i] = 1
		}
	}
	f.square = nil
	f.setScales()
	for _, s := range sensors {
		f.AddSensor(s)
	}
	if joint != nil {
		f.joint = mat.DenseCopyOf(joint)
		for i := range f.rows {
			r := &f.rows[i]
			r.joint, r.noise = i, joint.At(i, i)
			if offDiagonal(joint, i) {
				f.sensors[r.sensor].correlated = true
			}
		}
	}
	return f
}

func columns(a *mat.Dense) []ud.Sparse {
	if a == nil {
		return nil
	}
	rows, cols := a.Dims()
	sparse, column := make([]ud.Sparse, cols), make([]float64, rows)
	for j := range sparse {
		sparse[j] = sparse[j].Gather(mat.Col(column, j, a))
	}
	return sparse
}

func offDiagonal(a *mat.Dense, i int) bool {
	row, nonzero := a.RawRowView(i), func(v float64) bool { return v != 0 }
	return slices.ContainsFunc(row[:i], nonzero) || slices.ContainsFunc(row[i+1:], nonzero)
}

// AddSensor returns the number of a valid sensor: the lowest that is not in use.
func (f *Filter) AddSensor(s Sensor) int {
	number := slices.IndexFunc(f.sensors, func(s sensor) bool { return !s.used })
	if number < 0 {
		number, f.sensors = len(f.sensors), append(f.sensors, sensor{})
	}
	added := sensor{h: s.H, used: true}
	if s.C != nil {
		added.r = mat.DenseCopyOf(s.R)
		for i := range s.C.RawMatrix().Rows {
			r := row{sensor: number, index: i, joint: free, c: ud.Sparse{}.Gather(s.C.RawRowView(i)), noise: s.R.At(i, i)}
			if s.Offset != nil {
				r.offset = s.Offset[i]
			}
			r.turn, r.h = s.Turn[i], s.H
			if f.Guarded {
				r.firstReadings = int32(1 + f.reach(f.a, r.c))
			}
			if s.H != nil {
				r.tangent, r.firstReadings = make(ud.Sparse, 0, f.n), max(r.firstReadings, 2) // C may be 0 at X0
			}
			added.correlated = added.correlated || offDiagonal(s.R, i)
			added.rows = append(added.rows, f.place(r))
		}
	}
	if s.H != nil {
		added.value, added.jacobian = make([]float64, len(added.rows)), make([]float64, len(added.rows)*f.n)
	}
	f.sensors[number], f.sight.valid = added, false
	return number
}

func (f *Filter) place(r row) int {
	if len(f.freeRows) == 0 {
		f.rows = append(f.rows, r)
		return len(f.rows) - 1
	}
	at := f.freeRows[0]
	f.rows[at], f.freeRows = r, f.freeRows[1:]
	return at
}

// RemoveSensor frees a sensor's number, and makes s forget the sensor. No other
// state may be stepped afterwards but copies of s.
func (f *Filter) RemoveSensor(number int, s *State) {
	for _, i := range f.sensors[number].rows {
		f.rows[i], f.freeRows = row{sensor: free}, append(f.freeRows, i)
		if i < len(s.rows) {
			s.rows[i] = history{}
		}
	}
	f.sensors[number], f.sight.valid = sensor{}, false
}

// Rows is the length of a sensor's readings: 0 for a relay or an unknown number.
func (f *Filter) Rows(sensor int) int {
	if sensor < 0 || sensor >= len(f.sensors) {
		return 0
	}
	return len(f.sensors[sensor].rows)
}

// matrix is scratch memory of n by n, which most filters never need.
func (f *Filter) matrix() []float64 {
	f.square = sized(f.square, f.n*f.n)
	return f.square
}

// sized returns a slice of n values, in the memory of s if that is large enough.
func sized[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

func allFinite(v []float64) bool {
	for _, value := range v {
		if !finite(value) {
			return false
		}
	}
	return true
}

// Split returns the readings in y, which has all sensors' rows in order, in the
// memory of readings.
func (f *Filter) Split(readings []Reading, y []float64) []Reading {
	readings = sized(readings, len(f.sensors))
	for i := range readings {
		rows := len(f.sensors[i].rows)
		readings[i], y = Reading{Sensor: i, Y: y[:rows], Count: 1}, y[rows:]
	}
	return readings
}
