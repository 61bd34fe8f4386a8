package smooth

import (
	"fmt"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// sensorRow is one column of a log. Its Output is what it would read without noise.
type sensorRow struct {
	scenario.Output
	sensor int
	noise  float64 // standard deviation
	turn   float64 // 0 unless it is an angle
}

// sensorRows are named as the log's columns are: id, or id.1, id.2.
func sensorRows(net estimator.Network) (rows []sensorRow) {
	for number, s := range net.Sensors {
		for i := range s.Rows() {
			row := sensorRow{Output: scenario.Output{Name: s.ID, C: s.C.RawRowView(i)}, sensor: number}
			row.turn = s.Turn(i)
			if net.R != nil {
				row.noise = math.Sqrt(net.R.At(len(rows), len(rows)))
			} else {
				row.noise = math.Sqrt(s.R.At(i, i))
			}
			if s.Rows() > 1 {
				row.Name = fmt.Sprintf("%s.%d", s.ID, i+1)
			}
			if s.Offset != nil {
				row.Offset = s.Offset[i]
			}
			if s.H != nil {
				row.H = &component{s.H, i, make([]float64, s.Rows()), make([]float64, s.Rows()*net.States())}
			}
			rows = append(rows, row)
		}
	}
	return rows
}

func noiseless(rows []sensorRow) []scenario.Output {
	list := make([]scenario.Output, len(rows))
	for i, row := range rows {
		list[i] = row.Output
	}
	return list
}

// reads reports whether the row measures exactly this quantity.
func (r sensorRow) reads(q scenario.Output) bool {
	if r.H != nil || q.H != nil {
		return r.H == q.H
	}
	return r.Offset == q.Offset && slices.Equal(r.C, q.C)
}

// near moves an angle by whole turns to lie next to the expected one.
func (r sensorRow) near(reading, expected float64) float64 {
	if r.turn > 0 {
		return expected + math.Remainder(reading-expected, r.turn)
	}
	return reading
}

// deviations is how far a reading lies from the expected one, in units of its noise.
func (r sensorRow) deviations(reading, expected float64) float64 {
	return (r.near(reading, expected) - expected) / r.noise
}

// component is one of a function's values.
type component struct {
	of              estimator.Function
	index           int
	value, jacobian []float64
}

func (c *component) Eval(value, jacobian, x, u []float64) {
	if jacobian == nil {
		c.of.Eval(c.value, nil, x, u)
	} else {
		c.of.Eval(c.value, c.jacobian, x, u)
		copy(jacobian, c.jacobian[c.index*len(x):])
	}
	value[0] = c.value[c.index]
}
