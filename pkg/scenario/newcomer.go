package scenario

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/number"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/internal/model/formula"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Newcomer makes a sensor from the --id, --c and --r flags, checked as one in
// the file would be. The matrices are written "1,0,0,0" or "[1 0; 0 1]", or
// name a CSV file. With both empty the sensor is a relay.
func (s *Scenario) Newcomer(id, c, r string) (estimator.Sensor, error) {
	return s.newcomer(id, map[string]value{"C": flagValue("--c", c), "h": {name: "--h"}, "R": flagValue("--r", r)})
}

// NewcomerWithFormula is [Scenario.Newcomer] for the --h and --angle flags. The
// formulas are separated by semicolons, and may use the model's constants. The
// angle is empty, "true", "radians" or "degrees" for all rows, or one word per row, as in "false,true".
func (s *Scenario) NewcomerWithFormula(id, h, r, angle string) (estimator.Sensor, error) {
	return s.newcomer(id, map[string]value{
		"C": {name: "--c"}, "h": flagList("--h", h, ";"), "R": flagValue("--r", r), "angle": flagList("--angle", angle, ","),
	})
}

// newcomer takes the flags by the keys that they stand for.
func (s *Scenario) newcomer(id string, flags map[string]value) (estimator.Sensor, error) {
	if err := checkSensorID(id); err != nil {
		return estimator.Sensor{}, value{name: "--id"}.blame(err)
	}
	p := parser{Scenario: *s, tables: map[string]grid{}}
	p.Source, p.Files, p.Auto = "", nil, nil // a flag's file is not relative to the scenario
	if s.plant.q == nil {                    // the scenario was built in Go
		p.scope = formula.NewScope(s.States)
		p.scope.Inputs = s.Network.Inputs()
	}
	sensor, stated, err := p.readSensing(id, func(key string) value { return flags[key] })
	if err != nil {
		return estimator.Sensor{}, err
	}
	for _, what := range []value{flags["C"], flags["h"]} {
		if what.given() && sensor.R == nil {
			return estimator.Sensor{}, what.errorf("is given without --r").fix("add --r, the variance of the sensor's noise")
		}
	}
	sensor.Unknown = stated.unknown(sensor, s.Learn, false)
	return sensor, nil
}

// flagList reads one item, or several with a separator between them.
func flagList(name, text, separator string) value {
	text = strings.Trim(yamldoc.Invisible.Replace(text), separator+" ")
	if text == "" {
		return value{name: name}
	}
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for item := range strings.SplitSeq(text, separator) {
		list.Content = append(list.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: item})
	}
	if len(list.Content) == 1 {
		return value{list.Content[0], name}
	}
	return value{list, name}
}

func flagValue(name, text string) value {
	if text = yamldoc.Invisible.Replace(text); strings.TrimSpace(text) == "" {
		return value{name: name}
	}
	if number.HasComma(strings.TrimSpace(text)) {
		text = "[" + text + "]" // on a command line, 1,0 is a row
	}
	return value{&yaml.Node{Kind: yaml.ScalarNode, Value: text}, name}
}
