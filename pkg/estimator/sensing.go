package estimator

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// sensing describes the readings after compression. If a sensor has more rows than the plant
// has states, n combinations T y of them are a sufficient statistic. The design uses those, so
// its cost does not depend on the sensor's rows.
type sensing struct {
	sensors   []sensorRows
	rows      int
	c         *mat.Dense   // over all rows
	noise     []*mat.Dense // the blocks on the diagonal of R
	variances []float64    // that diagonal itself
	firstRow  []int        // of each node, and last the number of rows
	owner     []int        // of each row
}

// sensorRows holds one sensor's C and R, both compressed and as given.
type sensorRows struct {
	c, givenC linalg.Matrix
	r, givenR *mat.Dense    // nil for a relay
	reduce    linalg.Matrix // from the given rows to these; empty if they are the same
}

func (s *sensorRows) reduced() bool { return s.reduce.Rows > 0 }

// newSensing needs a network with at least one row.
func newSensing(net Network, reduce bool) sensing {
	n := net.States()
	all := sensing{sensors: make([]sensorRows, len(net.Sensors)), firstRow: []int{0}}
	inParallel(len(net.Sensors), func(i int) { all.sensors[i] = newSensorRows(net.Sensors[i], n, reduce) })
	var stacked []float64
	for i, s := range all.sensors {
		all.rows += s.c.Rows
		all.firstRow = append(all.firstRow, all.rows)
		all.owner = append(all.owner, slices.Repeat([]int{i}, s.c.Rows)...)
		if stacked = append(stacked, s.c.Data...); s.r != nil {
			all.noise = append(all.noise, s.r)
		}
	}
	all.c = mat.NewDense(all.rows, n, stacked)
	if net.R != nil {
		all.noise = []*mat.Dense{net.R}
	}
	for _, block := range all.noise {
		for i := range linalg.Rows(block) {
			all.variances = append(all.variances, block.At(i, i))
		}
	}
	return all
}

func newSensorRows(s Sensor, states int, reduce bool) sensorRows {
	if s.Rows() == 0 {
		return sensorRows{c: linalg.New(0, states)}
	}
	c := linalg.From(s.C)
	rows := sensorRows{c: c, givenC: c, r: s.R, givenR: s.R}
	if !reduce || s.Rows() <= states {
		return rows
	}
	if t := control.Sufficient(s.C, s.R); t != nil {
		rows.c, rows.r, rows.reduce = linalg.From(linalg.Mul(t, s.C)), linalg.Eye(states), linalg.From(t)
	}
	return rows
}

// reduceGain turns a Kalman gain on the given rows into the one on these. It is
// K = K'·T, and T·R·Tᵀ = I.
func (s *sensorRows) reduceGain(given linalg.Matrix) linalg.Matrix {
	if !s.reduced() {
		return given
	}
	return linalg.From(linalg.Mul(given.Dense(), s.givenR, s.reduce.Dense().T()))
}

// reduceGain converts the whole gain K, one sensor's columns at a time.
func (all *sensing) reduceGain(given *mat.Dense) *mat.Dense {
	columns, at := linalg.From(given), 0
	gain := linalg.New(columns.Rows, all.rows)
	for i, s := range all.sensors {
		own := s.reduceGain(columns.Columns(at, s.givenC.Rows))
		for state := range own.Rows {
			copy(gain.Row(state)[all.firstRow[i]:], own.Row(state))
		}
		at += s.givenC.Rows
	}
	return gain.Dense()
}
