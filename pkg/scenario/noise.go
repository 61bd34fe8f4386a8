package scenario

import (
	"math"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// firstGuess is the value that Q and R hold for a variance that is auto.
const firstGuess = 1

func isAuto(text string) bool { return strings.EqualFold(text, "auto") }

// markAuto records that the file leaves v, or a part of it, to be learned.
func (p *parser) markAuto(v value) {
	if len(p.Auto) == 0 || p.Auto[len(p.Auto)-1] != v.name {
		p.Auto = append(p.Auto, v.name)
	}
}

// gridWithAuto reads a grid that has NaN wherever the file says auto.
func (p *parser) gridWithAuto(v value) (grid, error) {
	return p.gridOf(v, func(cell string) (float64, *Error) {
		if isAuto(cell) {
			p.markAuto(v)
			return math.NaN(), nil
		}
		return p.evaluate(cell)
	})
}

// noise reads an n×n covariance, and which of its variances are auto.
func (p *parser) noise(v value, n int, per string) (cov *mat.Dense, auto []bool, err error) {
	g, auto, err := p.noiseGrid(v, n)
	if err == nil {
		cov, err = g.covariance(v, n, per)
	}
	return cov, auto, err
}

// noiseGrid reads an n×n covariance in any of its short forms, and replaces each auto with
// firstGuess.
func (p *parser) noiseGrid(v value, n int) (grid, []bool, error) {
	g, err := p.gridWithAuto(v)
	if err != nil {
		return g, nil, err
	}
	auto, full := make([]bool, n), !g.isDiagonal(n) && g.rows == n && g.cols == n
	for i := range auto {
		switch {
		case g.bare:
			auto[i] = math.IsNaN(g.data[0])
		case g.isVector(n):
			auto[i] = math.IsNaN(g.data[i])
		case full:
			auto[i] = math.IsNaN(g.data[i*n+i])
		}
	}
	for at, x := range g.data {
		if i, j := at/n, at%n; full && i != j && (math.IsNaN(x) || x != 0 && (auto[i] || auto[j])) {
			return g, nil, v.errorf("has auto with a covariance in row %d, column %d", i+1, j+1).
				fix("only a variance with zeros beside it can be auto; to learn the size of a whole block, give numbers and set estimator.learn")
		}
		if math.IsNaN(x) {
			g.data[at] = firstGuess
		}
	}
	return g, auto, nil
}

// statedNoise is what the file says of the errors of each of a sensor's rows.
type statedNoise []struct {
	auto estimator.Unknown
	// These report whether the file gives each, as a number or as auto.
	hasBias, hasGain, hasWander bool
}

// readSensorNoise reads R, which stays nil if not given, and the slow errors.
func (p *parser) readSensorNoise(get func(key string) value, sensor *estimator.Sensor) (stated statedNoise, err error) {
	rows := sensor.Rows()
	autoR := make([]bool, rows)
	if r := get("R"); r.given() {
		if sensor.R, autoR, err = p.noise(r, rows, perRow(get)); err != nil {
			return nil, err
		}
	}
	biases, err := p.variances(get("bias"), rows, perRow(get))
	if err != nil {
		return nil, err
	}
	gains, err := p.variances(get("gain"), rows, perRow(get))
	if err != nil {
		return nil, err
	}
	wanders, err := p.readWander(get("wander"), rows)
	if err != nil {
		return nil, err
	}
	stated, slow := make(statedNoise, rows), make([]estimator.SlowError, rows)
	for i, w := range wanders {
		slow[i] = estimator.SlowError{Bias: biases[i].value, Gain: gains[i].value, Wander: w.value, WanderTicks: w.ticks}
		stated[i].auto = estimator.Unknown{R: autoR[i], Bias: biases[i].auto, Gain: gains[i].auto, Wander: w.auto}
		stated[i].hasBias, stated[i].hasGain, stated[i].hasWander = biases[i].given, gains[i].given, w.given
	}
	if slices.ContainsFunc(slow, func(e estimator.SlowError) bool { return e != estimator.SlowError{} }) {
		sensor.Slow = slow
	}
	return stated, nil
}

// variance is the size of one slow error of one row.
type variance struct {
	value       float64 // 0 if it is auto or not given
	given, auto bool
}

// variances reads one variance for all rows, or a list with one for each.
func (p *parser) variances(v value, rows int, per string) ([]variance, error) {
	variances := make([]variance, rows)
	if !v.given() {
		return variances, nil
	}
	g, err := p.gridWithAuto(v)
	if err != nil {
		return nil, err
	}
	if !g.isDiagonal(rows) {
		return nil, g.misfit(v, "give one variance, or a list of %d (one per %s)", rows, per)
	}
	for i := range variances {
		switch x := g.data[i%len(g.data)]; {
		case math.IsNaN(x):
			variances[i] = variance{given: true, auto: true}
		case x < 0:
			return nil, negativeVariance(v, x)
		default:
			variances[i] = variance{value: x, given: true}
		}
	}
	return variances, nil
}

// wander is the variance of an error that changes slowly, and its time constant.
type wander struct {
	variance
	ticks float64 // 0 if it is not given
}

const wanderExample = "{var: 0.003, time: 1s}"

// readWander reads one wander for all rows or a list of them. Within one, var and time
// may be lists as well.
func (p *parser) readWander(v value, rows int) ([]wander, error) {
	if !v.is(yaml.SequenceNode) {
		return p.readOneWander(v, rows)
	}
	items, err := v.eachRow(rows, wanderExample+", auto or 0")
	if err != nil {
		return nil, err
	}
	var wanders []wander
	for _, item := range items {
		one, err := p.readOneWander(item, 1)
		if err != nil {
			return nil, err
		}
		wanders = append(wanders, one...)
	}
	return wanders, nil
}

func (p *parser) readOneWander(v value, rows int) ([]wander, error) {
	size, span := v, value{}
	if v.is(yaml.MappingNode) {
		entry, err := v.section(wanderKeys)
		if err != nil {
			return nil, err
		}
		if size, err = entry.require("var", "the variance of the error, or auto"); err != nil {
			return nil, err
		}
		span = entry.get("time")
	}
	variances, err := p.variances(size, rows, "row")
	if err != nil {
		return nil, err
	}
	spans, err := span.eachRow(rows, "a time")
	if err != nil {
		return nil, err
	}
	wanders := make([]wander, rows)
	for i, span := range spans {
		wanders[i].variance = variances[i]
		if span.given() && !isAuto(span.text()) {
			if wanders[i].ticks, err = p.ticks(span); err != nil {
				return nil, err
			}
		} else if variances[i].value > 0 {
			return nil, v.errorf("has a variance but no time").fix("say how long the error lasts, as in %s, or write auto to learn both", wanderExample)
		}
	}
	return wanders, nil
}

// ticks reads a time as a number of ticks. It has a unit, unless the file gives the
// ticks no length.
func (p *parser) ticks(v value) (float64, error) {
	if _, notBare := p.evaluate(v.text()); notBare == nil && p.Step == 0 {
		return p.numberIf(v, positive, "a positive number of ticks")
	}
	d, err := v.positiveDuration()
	if err != nil {
		return 0, err
	}
	if p.plant.dt == 0 {
		return 0, v.errorf("is %s, and the period is 0", v.text()).fix("write a number of ticks, with no unit")
	}
	return d.Seconds() / p.plant.dt, nil
}
