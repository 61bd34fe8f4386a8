package scenario

import (
	"fmt"
	"math"
	"slices"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// readSensors reads the list of sensors and jointR, the noise of them all.
func (p *parser) readSensors(list, jointR value) error {
	if list.given() && !list.is(yaml.SequenceNode) {
		return list.isNot(`a list, with a line such as "- {id: s1, C: [1, 0], R: 4}" for each sensor`)
	}
	items := list.items()
	if len(items) > maxSensors {
		return list.errorf("has %d sensors, over the limit of %d", len(items), maxSensors).fix("split the network")
	}
	entries := make([]section, len(items))
	lines, rows := map[string]int{}, 0
	for i, item := range items {
		item.name = fmt.Sprintf("sensor %d", i+1)
		entry, err := p.readSensor(item, !jointR.given())
		if err != nil {
			return err
		}
		sensor, line := p.Network.Sensors[i], list.node.Content[i].Line
		if first, twice := lines[sensor.ID]; twice {
			return errorAt(line, "duplicate sensor id %q, first given on line %d", sensor.ID, first).fix("give each sensor its own id")
		}
		if rows += sensor.Rows(); rows > maxRows {
			return entry.errorf("takes the sensors past the limit of %d rows", maxRows).fix("split the network")
		}
		entries[i], lines[sensor.ID] = entry, line
	}
	if !jointR.given() {
		return nil
	}
	return p.readJointNoise(jointR, entries)
}

func (p *parser) readSensor(item value, needsR bool) (section, error) {
	entry, err := item.section(sensorKeys)
	if err != nil {
		return entry, err
	}
	name, err := entry.require("id", "a name such as s1")
	if err != nil {
		return entry, err
	}
	name.name = "the id of " + item.name
	id, err := name.id(checkSensorID)
	if err != nil {
		return entry, err
	}
	entry.name = "sensor " + id
	restore, err := p.enterConstants(entry.get("constants"))
	if err != nil {
		return entry, err
	}
	defer restore()
	sensor, stated, err := p.readSensing(id, entry.get)
	if err != nil {
		return entry, err
	}
	p.stated = append(p.stated, stated)
	if needsR && sensor.C != nil && sensor.R == nil {
		return entry, entry.errorf("measures something but has no R").fix("add R, the variance of its noise, or R: auto to learn it")
	}
	if err := p.readDevice(entry, &sensor); err != nil {
		return entry, err
	}
	position, err := p.readPosition(entry.get("position"))
	p.Network.Sensors = append(p.Network.Sensors, sensor)
	p.Positions = append(p.Positions, position)
	return entry, err
}

// readDevice reads when a sensor's readings come, and from where.
func (p *parser) readDevice(entry section, sensor *estimator.Sensor) (err error) {
	every, dropout, source := entry.get("every"), entry.get("dropout"), entry.get("source")
	for _, v := range []value{every, dropout, source, entry.get("reported")} {
		if v.given() && sensor.C == nil {
			return v.errorf("is given for a relay, which reads nothing").fix("add what the sensor measures, or remove it")
		}
	}
	if every.given() {
		ticks, err := p.numberIf(every, wholeUpTo(maxEvery), fmt.Sprintf("a whole number of ticks from 1 to %d", maxEvery))
		if err != nil {
			return err
		}
		sensor.Every = int(ticks)
	}
	if dropout.given() {
		if sensor.Dropout, err = p.numberIf(dropout, fraction, "a share from 0 to below 1, such as 0.2 for 20%"); err != nil {
			return err
		}
	}
	if err := p.readReported(entry.get("reported"), *sensor); err != nil || !source.given() {
		return err
	}
	if p.Sources == nil {
		p.Sources = map[string]Source{}
	}
	p.Sources[sensor.ID], err = p.readSource(source, "sensor", sensor.Rows())
	return err
}

// readSensing reads what a sensor measures, and with what errors. R stays nil if not given.
func (p *parser) readSensing(id string, get func(key string) value) (sensor estimator.Sensor, stated statedNoise, err error) {
	if sensor, err = p.readMeasurement(id, get); err != nil || sensor.C == nil {
		return sensor, nil, err
	}
	if stated, err = p.readSensorNoise(get, &sensor); err != nil {
		return sensor, nil, err
	}
	return sensor, stated, readAngle(get("angle"), &sensor)
}

// perRow says, for an error, what each of a sensor's rows comes from.
func perRow(get func(key string) value) string {
	if get("h").given() {
		return "formula"
	}
	return "row of C"
}

// readMeasurement reads y = C x + offset, or h(x) in place of C x, from the values
// that get returns for the keys of a sensor or an output.
func (p *parser) readMeasurement(id string, get func(key string) value) (sensor estimator.Sensor, err error) {
	sensor.ID = id
	var constantTerms []float64
	switch c, h := get("C"), get("h"); {
	case c.given() && h.given():
		err = h.errorf("is given beside %s", c.name).fix("keep one: the formula stands in place of the matrix")
	case h.given():
		constantTerms, err = p.readH(h, &sensor)
	case c.given():
		sensor.C, err = p.readC(c)
	default:
		for _, key := range []string{"R", "offset", "angle", "constants", "bias", "gain", "wander"} {
			if v := get(key); v.given() {
				return sensor, v.errorf("is given without %s or %s", c.name, h.name).fix("add what the sensor measures, or remove it for a relay")
			}
		}
		return sensor, nil
	}
	if err != nil {
		return sensor, err
	}
	if sensor.Offset, err = p.vector(get("offset"), sensor.Rows(), perRow(get)); err != nil {
		return sensor, err
	}
	for i, term := range constantTerms {
		sensor.Offset[i] += term
	}
	return sensor, nil
}

func (p *parser) readC(v value) (*mat.Dense, error) {
	g, err := p.grid(v)
	switch {
	case err != nil:
		return nil, err
	case g.cols != len(p.States):
		return nil, g.misfit(v, "give each row %s (one per state)", spelling.Count(len(p.States), "number"))
	case g.rows > maxSensorRows:
		return nil, v.errorf("has %d rows, over the limit of %d", g.rows, maxSensorRows).fix("split the sensor")
	}
	return g.dense(), nil
}

func (p *parser) readPosition(v value) ([]float64, error) {
	if !v.given() {
		return nil, nil
	}
	g, err := p.grid(v)
	if err != nil {
		return nil, err
	}
	n := len(g.data)
	if n > 3 {
		return nil, g.misfit(v, "give 1, 2 or 3 coordinates")
	}
	if c := v.items(); len(c) == 3 && touches(c[0].node, c[1].node) != touches(c[1].node, c[2].node) && g.commas {
		return nil, v.errorf("could be two coordinates or three").fix("space its commas alike, and %s", useDecimalPoint)
	}
	first := slices.IndexFunc(p.Positions, func(position []float64) bool { return position != nil })
	if first >= 0 && len(p.Positions[first]) != n {
		return nil, g.misfit(v, "give it %s, as %s has", spelling.Count(len(p.Positions[first]), "coordinate"), p.Network.Sensors[first].ID)
	}
	return slices.Clone(g.data), nil
}

// readJointNoise reads model.R and hands each sensor its diagonal block.
func (p *parser) readJointNoise(v value, entries []section) error {
	blockAt, auto, err := p.jointBlocks(v)
	if err != nil {
		return err
	}
	at := 0
	for i, sensor := range p.Network.Sensors {
		if sensor.C == nil {
			continue
		}
		block := blockAt(at, at+sensor.Rows())
		if sensor.R != nil && !sameCovariance(sensor.R, block) {
			return entries[i].get("R").errorf("differs from its block of model.R on line %d", v.line()).fix("remove one of the two")
		}
		p.Network.Sensors[i].R = block
		for row := range p.stated[i] {
			p.stated[i][row].auto.R = p.stated[i][row].auto.R || auto[at+row]
		}
		at += sensor.Rows()
	}
	return nil
}

// jointBlocks returns a function that cuts diagonal blocks from model.R.
// Only a full matrix is kept in the network: a diagonal correlates nothing.
func (p *parser) jointBlocks(v value) (blockAt func(from, to int) *mat.Dense, auto []bool, err error) {
	const per = "row of all the sensors' C"
	rows := p.Network.Rows()
	if rows == 0 {
		return nil, nil, v.errorf("is given but no sensor has a C").fix("remove it, or list the sensors")
	}
	g, auto, err := p.noiseGrid(v, rows)
	if err != nil {
		return nil, nil, err
	}
	if g.isDiagonal(rows) {
		variances, err := g.variances(v, rows, per)
		return func(from, to int) *mat.Dense { return diagonal(variances[from:to]) }, auto, err
	}
	if g.rows > maxCorrelatedRows {
		return nil, nil, v.errorf("has %d rows, over the limit of %d", g.rows, maxCorrelatedRows).fix("give each sensor its own R")
	}
	p.typedR = g.dense()
	p.Network.R, err = g.covariance(v, rows, per)
	return func(from, to int) *mat.Dense { return mat.DenseCopyOf(p.Network.R.Slice(from, to, from, to)) }, auto, err
}

func sameCovariance(a, b *mat.Dense) bool {
	n, _ := a.Dims()
	for i := range n {
		for j := range i + 1 {
			if math.Abs(a.At(i, j)-b.At(i, j)) > typedRounding*math.Sqrt(b.At(i, i))*math.Sqrt(b.At(j, j)) {
				return false
			}
		}
	}
	return true
}
