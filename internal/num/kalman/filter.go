// Package kalman is a time-varying Kalman filter, with its smoothers. It keeps the covariance
// factored as P = U D Uᵀ, and applies readings one scalar at a time. A row is one scalar that
// a sensor reads: one row of H.
//
// A [Filter] holds the model, the sensors and working memory. Everything that lasts from one
// step to the next is in a [State], so stepping a copy of an old state on the same readings
// gives the same result to the last bit. The filter has no memory of outliers: package audit
// decides what a run of them means.
//
// A row's bias, gain error and slow drift are estimated as extra states, called hidden, which
// follow the model's in the state vector.
package kalman

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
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
	Parts       []*mat.Dense // terms of Q that a [Noise] may scale; nil means Q's independent blocks
}

// Sensor reads y = C x + v, or H(x, u) + v, where v has the covariance R. Rows adds each row's
// offset and slow errors. A relay, which reads nothing, has no C.
type Sensor struct {
	C, R *mat.Dense
	H    Function
	Rows []Row
}

// Row describes one value of a sensor's readings.
type Row struct {
	Offset float64
	Turn   float64 // a full turn if the value is an angle, such as 360, and otherwise 0
	Noise  RowNoise
}

// Options are a filter's choices. The zero value gives the textbook's extended Kalman filter.
type Options struct {
	// Gate is the normalised innovation squared (NIS) past which a reading is an
	// outlier, and is weighted down. With 0 every reading is believed.
	Gate        float64
	Drop        bool // outliers are left out, not weighted down
	SigmaPoints bool // linearise by regression over sigma points, not by the Jacobian at the mean
}

// Reading is the mean of Count readings of one row in one tick.
type Reading struct {
	Y        float64
	Variance float64 // the variance of its noise, or 0 to use the row's
	Row      int32
	Count    uint16
	Outlier  bool // for the caller's use: the filter neither reads nor sets it
}

// Filter steps states. It is not safe for concurrent use.
type Filter struct {
	Options
	// Trace, if set, records each step for the backward pass.
	Trace *Trace

	n       int         // the number of the model's states, without the hidden ones
	a, b    []ud.Sparse // by columns
	f       Function
	x0      []float64
	p0      ud.Factor
	given   *Noise      // as configured, before any learning
	fixedQ  []float64   // Q minus its parts, row-major
	parts   []ud.Sparse // row-major
	ceiling []float64   // the upper bound on each entry of D

	sensors  []sensor
	rows     []row // of all sensors; a row keeps its index, or place, while it is in use
	freeRows []int
	slow     bool       // some row is configured with a bias, a gain error or a wander
	joint    *mat.Dense // R of all rows together, if noise is correlated between sensors

	workspace
}

// workspace is scratch memory. No step depends on what an earlier one left in it.
type workspace struct {
	// These have a value for each state of the model.
	nextP        ud.Factor // the predicted covariance, while it is summed
	next, column []float64
	scratch      []float64   // 2n values
	dense        []float64   // see Filter.matrix
	jacobian     []ud.Sparse // of F, by columns
	depths       []int

	// These have the hidden states too.
	predicted         ud.Factor // P before the update
	projection, cross []float64 // UᵀHᵀ and P Hᵀ, for one row
	shift             []float64 // the update's correction to x
	bound             []Hidden  // the hidden states that row.hidden points to

	summarised   ud.Sparse
	observations []Observation
	nonlinear    bool // some observation is of a nonlinear row
	decorrelator decorrelator
	regressions  []regression
	search       modeSearch
	observable   observable
	intersection intersection
}

type sensor struct {
	rows       []int
	r          *mat.Dense
	h          Function
	correlated bool // the noise of one of its rows is correlated with another row's
	used       bool

	value, jacobian []float64 // working memory for h
}

type row struct {
	Row
	sensor, index int // sensor is free for a row that is not in use
	joint         int // its index in Filter.joint, or free
	c             ud.Sparse
	h             Function

	hidden  [kinds]int32 // the index in X of each kind of error, or 0
	tangent ud.Sparse    // working memory for its row of the Jacobian
}

const free = -1

// New returns a filter of a valid model. joint, unless nil, is the covariance of
// the noise of all these sensors' rows.
func New(m Model, sensors []Sensor, joint *mat.Dense, opt Options) *Filter {
	n, _ := m.A.Dims()
	f := &Filter{Options: opt, n: n, a: columns(m.A), b: columns(m.B), f: m.F, p0: ud.New(n), x0: make([]float64, n)}
	f.nextP, f.scratch, f.next, f.column = ud.New(n), make([]float64, 2*n), make([]float64, n), make([]float64, n)
	copy(f.x0, m.X0)
	f.splitQ(m)
	if m.P0 != nil {
		f.factor(&f.p0, mat.DenseCopyOf(m.P0).RawMatrix().Data)
	} else {
		for i := range n {
			f.p0.D[i] = 1
		}
	}
	f.dense = nil
	f.setCeiling()
	for _, s := range sensors {
		f.AddSensor(s)
	}
	if joint != nil {
		f.joint = mat.DenseCopyOf(joint)
		for i := range f.rows {
			r := &f.rows[i]
			r.joint, r.Noise.White = i, joint.At(i, i)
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

// AddSensor adds a valid sensor, and returns its number: the lowest that is not in use.
func (f *Filter) AddSensor(s Sensor) int {
	number := slices.IndexFunc(f.sensors, func(s sensor) bool { return !s.used })
	if number < 0 {
		number, f.sensors = len(f.sensors), append(f.sensors, sensor{})
	}
	added := sensor{h: s.H, used: true}
	if s.C != nil {
		added.r = mat.DenseCopyOf(s.R)
		for i := range s.C.RawMatrix().Rows {
			r := row{Row: s.Rows[i], sensor: number, index: i, joint: free, c: ud.Sparse{}.Gather(s.C.RawRowView(i)), h: s.H}
			r.Noise.White, f.slow = s.R.At(i, i), f.slow || r.Noise.Bias+r.Noise.Gain+r.Noise.Wander > 0
			if s.H != nil {
				r.tangent = make(ud.Sparse, 0, f.n)
			}
			added.correlated = added.correlated || offDiagonal(s.R, i)
			added.rows = append(added.rows, f.place(r))
		}
	}
	if s.H != nil {
		added.value, added.jacobian = make([]float64, len(added.rows)), make([]float64, len(added.rows)*f.n)
	}
	f.sensors[number], f.observable.valid = added, false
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

// RemoveSensor frees a sensor's number, and removes its hidden states from s. Afterwards only
// s and its copies may be stepped.
func (f *Filter) RemoveSensor(number int, s *State) {
	for _, i := range f.sensors[number].rows {
		f.rows[i], f.freeRows = row{sensor: free}, append(f.freeRows, i)
		f.forgetRow(s, i)
	}
	f.sensors[number], f.observable.valid = sensor{}, false
}

// States is the number of the model's states.
func (f *Filter) States() int { return f.n }

// Places is one more than the highest place of a row.
func (f *Filter) Places() int { return len(f.rows) }

// Rows lists the places of a sensor's rows: none for a relay or an unknown number.
func (f *Filter) Rows(sensor int) []int {
	if sensor < 0 || sensor >= len(f.sensors) {
		return nil
	}
	return f.sensors[sensor].rows
}

// Owner returns a row's sensor, or −1 if its place is free, and its index in that sensor.
func (f *Filter) Owner(row int) (sensor, index int) { return f.rows[row].sensor, f.rows[row].index }

// Linear reports whether a row has no formula.
func (f *Filter) Linear(row int) bool { return f.rows[row].h == nil }

// Related reports whether two rows read a state in common. A nonlinear row is assumed to read
// all.
func (f *Filter) Related(i, j int) bool {
	a, b := &f.rows[i], &f.rows[j]
	return a.h != nil || b.h != nil || slices.ContainsFunc(a.c, func(x ud.Entry) bool {
		return slices.ContainsFunc(b.c, func(y ud.Entry) bool { return x.Index == y.Index })
	})
}

// Alike reports whether two rows seem to measure the same quantity: both are linear in the
// same states, or both are nonlinear and have the same index in their sensors.
func (f *Filter) Alike(i, j int) bool {
	a, b := &f.rows[i], &f.rows[j]
	if a.sensor == free || b.sensor == free || a.Turn != b.Turn {
		return false
	}
	if a.h != nil || b.h != nil {
		return a.h != nil && b.h != nil && a.index == b.index
	}
	return slices.EqualFunc(a.c, b.c, func(x, y ud.Entry) bool { return x.Index == y.Index })
}

// matrix returns n×n scratch values. They are allocated on first use, as most filters need
// none.
func (f *Filter) matrix() []float64 {
	f.dense = slicesx.Resize(f.dense, f.n*f.n)
	return f.dense
}

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

func allFinite(v []float64) bool {
	for _, value := range v {
		if !finite(value) {
			return false
		}
	}
	return true
}
