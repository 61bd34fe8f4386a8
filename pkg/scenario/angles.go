package scenario

import (
	"math"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// A full turn, in each unit.
const radians, degrees = 2 * math.Pi, 360.0

// turn reads the unit of an angle as a full turn in it, or 0 for false.
func (v value) turn() (float64, error) {
	switch strings.ToLower(v.text()) {
	case "degrees", "degree", "deg":
		return degrees, nil
	case "radians", "radian", "rad":
		return radians, nil
	}
	switch isAngle, err := v.boolean(); {
	case err != nil:
		return 0, v.isNot("degrees, radians, true or false")
	case isAngle:
		return radians, nil
	}
	return 0, nil
}

// readAngle reads which of a sensor's rows are angles, and in which unit.
func readAngle(v value, sensor *estimator.Sensor) error {
	items, err := v.eachRow(sensor.Rows(), "degrees, radians or false")
	if err != nil {
		return err
	}
	isAngle, inDegrees := make([]bool, len(items)), make([]bool, len(items))
	for i, item := range items {
		turn, err := item.turn()
		if err != nil {
			return err
		}
		isAngle[i], inDegrees[i] = turn > 0, turn == degrees
	}
	if slices.Contains(isAngle, true) {
		sensor.Angle = isAngle
	}
	if slices.Contains(inDegrees, true) {
		sensor.Degrees = inDegrees
	}
	return nil
}

// readAngles reads the states that are published within one turn: a list of names, each
// of which may have its unit, as in [yaw, {heading: degrees}].
func (p *parser) readAngles(v value) error {
	for _, item := range v.oneOrMany() {
		pairs := []yamldoc.Pair{{Key: item.text(), Line: item.line()}}
		if item.is(yaml.MappingNode) {
			var failure *yamldoc.Error
			if pairs, failure = yamldoc.Pairs(item.node); failure != nil {
				return (*Error)(failure)
			}
		}
		for _, pair := range pairs {
			if err := p.readAngleState(pair, v.name); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *parser) readAngleState(pair yamldoc.Pair, list string) error {
	state, unit := slices.Index(p.States, pair.Key), newValue(pair.Value, list+"."+pair.Key)
	if state < 0 {
		return errorAt(pair.Line, "%s has %s, which is not a state", list, quote(pair.Key)).fix("%s", spelling.Suggest(pair.Key, p.States))
	}
	if slices.ContainsFunc(p.Angles, func(a Angle) bool { return a.State == state }) {
		return errorAt(pair.Line, "%s has the duplicate name %s", list, quote(pair.Key)).fix("list each state once")
	}
	turn, err := p.turnAsRead(state), error(nil)
	if unit.given() {
		turn, err = unit.turn()
	}
	if turn > 0 {
		p.Angles = append(p.Angles, Angle{State: state, Turn: turn})
	}
	return err
}

// turnAsRead takes a state to be in degrees if a linear row in degrees reads it unscaled.
func (p *parser) turnAsRead(state int) float64 {
	for _, s := range p.Network.Sensors {
		for row := range s.Rows() {
			if s.H == nil && s.Turn(row) == degrees && math.Abs(s.C.At(row, state)) == 1 {
				return degrees
			}
		}
	}
	return radians
}
