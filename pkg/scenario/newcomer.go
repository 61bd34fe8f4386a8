package scenario

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Newcomer makes a sensor from the --id, --c and --r flags, checked as one in
// the file would be. The matrices are written "1,0,0,0" or "[1 0; 0 1]", or
// name a CSV file. With both empty the sensor is a relay.
func (s *Scenario) Newcomer(id, c, r string) (estimator.Sensor, error) {
	if err := checkSensorID(id); err != nil {
		return estimator.Sensor{}, value{name: "--id"}.blame(err)
	}
	p := parser{Scenario: Scenario{States: s.States}, tables: map[string]grid{}}
	sensor, err := p.readMeasurement(id, flagValue("--c", c), flagValue("--r", r), value{})
	if err != nil {
		return estimator.Sensor{}, err
	}
	if sensor.C != nil && sensor.R == nil {
		return estimator.Sensor{}, errorAt(0, "--c is given without --r").fix("add --r, the variance of the sensor's noise")
	}
	return sensor, nil
}

func flagValue(name, text string) value {
	if text = invisible.Replace(text); strings.TrimSpace(text) == "" {
		return value{name: name}
	}
	if isNumberWithComma(strings.TrimSpace(text)) {
		text = "[" + text + "]" // on a command line, 1,0 is a row
	}
	return value{&yaml.Node{Kind: yaml.ScalarNode, Value: text}, name}
}
