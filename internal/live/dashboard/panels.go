package dashboard

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/model/outputs"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// A panel is one chart for the operator. It shows an output with the sensors that read it, or
// else one row of a sensor that reads no output. No chart mixes quantities.
type panel struct {
	name, unit string
	isOutput   bool
	rows       []panelRow
}

// A panelRow is a sensor's row, whose reading y is scale·y + shift in the panel's unit.
type panelRow struct {
	sensor       string
	row, rows    int // from 0, and how many the sensor has
	scale, shift float64
}

func (r panelRow) label() string {
	if r.rows == 1 {
		return r.sensor
	}
	return r.sensor + "." + strconv.Itoa(r.row+1)
}

func (r panelRow) converted() bool { return r.scale != 1 || r.shift != 0 }

// ownPanel has a row's readings as they came.
func ownPanel(sensor string, row, rows int) panel {
	r := panelRow{sensor, row, rows, 1, 0}
	return panel{name: r.label(), rows: []panelRow{r}}
}

// layOut finds which sensors read which outputs. It compares their values at a few
// random states, which serves for matrices and formulas alike.
func layOut(sc *scenario.Scenario) []panel {
	list, probes := outputs.OrStates(sc), newProbes(sc.Network)
	evaluator := outputs.New(list, len(sc.States))
	outputValues := probes.values(len(list), func(values, x []float64) { evaluator.Eval(values, nil, x, nil, probes.u) })
	panels := convert(list, func(o scenario.Output) panel { return panel{name: o.Name, unit: o.Unit, isOutput: true} })
	for _, s := range sc.Network.Sensors {
		for row, values := range probes.values(s.Rows(), func(y, x []float64) { read(s, y, x, probes.u) }) {
			found := false
			for i := range list {
				if scale, shift, fits := conversion(values, outputValues[i]); fits {
					panels[i].rows, found = append(panels[i].rows, panelRow{s.ID, row, s.Rows(), scale, shift}), true
				}
			}
			if !found {
				panels = append(panels, ownPanel(s.ID, row, s.Rows()))
			}
		}
	}
	return panels
}

type probes struct {
	states [][]float64
	u      []float64
}

// newProbes are near the prior, where the formulas are likely to be defined.
func newProbes(net estimator.Network) probes {
	const count = 6
	p, random := probes{u: make([]float64, net.Inputs())}, rand.New(rand.NewPCG(1, 1))
	for range count {
		x := make([]float64, net.States())
		copy(x, net.X0)
		for i := range x {
			x[i] += random.Float64()
		}
		p.states = append(p.states, x)
	}
	return p
}

// values returns each row of a function at every probe.
func (p probes) values(rows int, eval func(values, x []float64)) [][]float64 {
	byRow, values := make([][]float64, rows), make([]float64, rows)
	for _, x := range p.states {
		eval(values, x)
		for row, v := range values {
			byRow[row] = append(byRow[row], v)
		}
	}
	return byRow
}

// read is what a sensor would read without error.
func read(s estimator.Sensor, y, x, u []float64) {
	if s.H != nil {
		s.H.Eval(y, nil, x, u)
	} else {
		for row := range y {
			y[row] = floats.Dot(s.C.RawRowView(row), x)
		}
	}
	if s.Offset != nil {
		floats.Add(y, s.Offset)
	}
}

// conversion reports whether output = scale·reading + shift at every probe.
func conversion(reading, output []float64) (scale, shift float64, fits bool) {
	const tolerance = 1e-7 // of the output's spread
	limit := tolerance * (floats.Max(output) - floats.Min(output))
	if floats.Distance(reading, output, 1) < limit {
		return 1, 0, true
	}
	shift, scale = stat.LinearRegression(reading, output, nil, false)
	for i := range reading {
		if !(math.Abs(scale*reading[i]+shift-output[i]) < limit) {
			return 0, 0, false
		}
	}
	return scale, shift, true
}

// unitsOf gives a sensor the unit of the outputs that it reads with no conversion, if
// all its rows have the same.
func unitsOf(panels []panel) map[string]string {
	byRow := map[string][]string{}
	for _, p := range panels {
		for _, r := range p.rows {
			if byRow[r.sensor] == nil {
				byRow[r.sensor] = make([]string, r.rows)
			}
			if !r.converted() && p.unit != "" {
				byRow[r.sensor][r.row] = p.unit
			}
		}
	}
	units := map[string]string{}
	for sensor, all := range byRow {
		if len(slices.Compact(all)) == 1 {
			units[sensor] = all[0]
		}
	}
	return units
}
