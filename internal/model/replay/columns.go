package replay

import (
	"fmt"
	"slices"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// columns are the series that a scenario wants of a log: the sensors' rows, the
// inputs, and then the noise that readings report.
type columns struct {
	series []sensorlog.Series
	rows   int
	first  map[string]int // each sensor's first row, by id
	noise  [][]int        // per row, the series that may hold its noise, the most specific first; nil if none has any
}

func columnsOf(sc *scenario.Scenario) columns {
	c := columns{first: map[string]int{}, rows: sc.Network.Rows()}
	for _, s := range sc.Network.Sensors {
		c.first[s.ID] = len(c.series)
		for row := range s.Rows() {
			c.series = append(c.series, sensorlog.Series{Names: rowNames(s.ID, row, s.Rows()), Turn: s.Turn(row)})
		}
	}
	for i := range sc.Network.Inputs() {
		input := sensorlog.Series{Names: rowNames("u", i, sc.Network.Inputs()), Role: sensorlog.Input}
		if sc.Inputs != nil {
			input.Names = slices.Insert(input.Names, 0, sc.Inputs[i].Name)
			if sc.Inputs[i].Sum {
				input.Role = sensorlog.Increment
			}
		}
		c.series = append(c.series, input)
	}
	for _, s := range sc.Network.Sensors {
		if reported, ok := sc.Reported[s.ID]; ok {
			c.addNoise(s, reported)
		}
	}
	return c
}

// rowNames are id.1, id.2 and so on. A lone row is also plain id.
func rowNames(id string, row, rows int) []string {
	numbered := fmt.Sprintf("%s.%d", id, row+1)
	if rows == 1 {
		return []string{id, numbered}
	}
	return []string{numbered}
}

// addNoise looks for a field such as accuracy as gps.1.accuracy, gps.accuracy and accuracy.
func (c *columns) addNoise(s estimator.Sensor, reported scenario.Reported) {
	if c.noise == nil {
		c.noise = make([][]int, c.rows)
	}
	for i := range s.Rows() {
		row, field := c.first[s.ID]+i, reported.Fields[i%len(reported.Fields)]
		for _, name := range []string{c.series[row].Names[0] + "." + field, s.ID + "." + field, field} {
			at := slices.IndexFunc(c.series, func(s sensorlog.Series) bool { return s.Role == sensorlog.Noise && s.Names[0] == name })
			if at < 0 {
				at, c.series = len(c.series), append(c.series, sensorlog.Series{Names: []string{name}, Role: sensorlog.Noise, Squared: reported.SD})
			}
			c.noise[row] = append(c.noise[row], at)
		}
	}
}

// namesOf is a [messagelog.Namer].
func (c *columns) namesOf(sensor string, row int) (value, noise string) {
	at := c.rows + row
	if sensor != "" {
		at = c.first[sensor] + row
	}
	if at < len(c.noise) && c.noise[at] != nil {
		noise = c.series[c.noise[at][0]].Names[0]
	}
	return c.series[at].Names[0], noise
}

// variances appends the reported variance of each row, or 0.
func (c *columns) variances(dst, values []float64) []float64 {
	for _, candidates := range c.noise {
		variance := 0.0
		if i := slices.IndexFunc(candidates, func(at int) bool { return values[at] > 0 }); i >= 0 {
			variance = values[candidates[i]]
		}
		dst = append(dst, variance)
	}
	return dst
}
