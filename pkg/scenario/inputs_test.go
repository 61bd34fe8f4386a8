package scenario

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
)

// carts has the keys for robots, targets and errors that are not white.
const carts = `
targets: auto
forget: 90s
model:
  states: [x, y, yaw, turret]
  let: {c: "cos(yaw)", ahead: "speed * dt * c", reach: "hypot(x - ax, y)"}
  f: [x + ahead, y + step, yaw, turret]
  angles: [yaw, {turret: degrees}]
  Q: [0, auto, 0, auto]
inputs:
  - {name: speed, source: {topic: robot1/odom, field: v}}
  - {name: step, sum: true}
  - mast
sensors:
  - {id: a1, h: reach, constants: {ax: 3}, R: 0.0006, bias: 0.003, gain: 0.001, wander: {var: 0.003, time: 1s}}
  - {id: a2, h: "hypot(x - mast, y)", R: auto, source: {topic: "espresense/devices/{target}/hall", field: distance}}
  - {id: gps, h: [x, y], R: 2^2, reported: {sd: accuracy}, source: {subject: gps, target: tag.id}}
  - {id: compass, h: yaw * 180 / pi, R: 1, angle: degrees, source: {topic: shed/Loft Sensor, where: {channel: 2, a.b: on}}}
links: ring
estimator: {audit: false, learn: false}`

func TestKeysForRobotsAndTargets(t *testing.T) {
	s := mustParse(t, carts)
	equal(t, s.Targets, &Targets{Forget: 90 * time.Second})
	equal(t, s.NoAudit, true)
	equal(t, s.Continuous, true)
	equal(t, s.Auto, []string{"model.Q", "sensor a2.R"})
	equal(t, s.Angles, []Angle{{2, 2 * math.Pi}, {3, 360}})
	equal(t, s.Reported, map[string]Reported{"gps": {Fields: []string{"accuracy"}, SD: true}})
	equal(t, s.Inputs, []Input{
		{Name: "speed", Source: &Source{Subject: "robot1.odom", Topic: "robot1/odom", Fields: []string{"v"}}},
		{Name: "step", Sum: true},
		{Name: "mast"},
	})
	equal(t, s.Sources, map[string]Source{
		"a2":      {Subject: "espresense.devices.*.hall", Topic: "espresense/devices/{target}/hall", Fields: []string{"distance"}},
		"gps":     {Subject: "gps", Target: "tag.id"},
		"compass": {Topic: "shed/Loft Sensor", Where: []Condition{{"channel", "2"}, {"a.b", "on"}}},
	})
	equal(t, s.Network.B, dense(4, 0.1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0))

	x, u, next, reading := []float64{6, 4, math.Pi, 0}, []float64{10, 2, 9}, make([]float64, 4), make([]float64, 1)
	s.Network.F.Eval(next, nil, x, u)
	equal(t, next, []float64{5, 6, math.Pi, 0})
	for _, anchor := range s.Network.Sensors[:2] {
		anchor.H.Eval(reading, nil, x, u)
		equal(t, reading[0], 5)
	}
}

func TestAnInputMayAppearOnlyInH(t *testing.T) {
	for _, dynamics := range []string{"f: [x, y]", "A: [[1, 0], [0, 1]]", "A: [[0, 0], [0, 0]], continuous: true"} {
		s := mustParse(t, `{model: {states: [x, y], Q: 1, `+dynamics+`}, sensors: [{id: a, R: 1, h: "hypot(x - u1, y - u2)"}]}`)
		equal(t, s.Network.B, dense(2, 0, 0, 0, 0))
		equal(t, s.Network.F, nil)
	}
}

func TestAStateIsInDegreesIfItIsReadSo(t *testing.T) {
	s := mustParse(t, "model: {A: 1, Q: 1, angles: [x1]}\nsensors: [{id: a, C: 1, R: 1, angle: degrees}]")
	equal(t, s.Angles, []Angle{{0, 360}})
}

func TestListedTargets(t *testing.T) {
	equal(t, mustParse(t, cart+"targets: [007, dog]").Targets, &Targets{Names: []string{"007", "dog"}, Forget: 5 * time.Minute})
}

func TestMistakesWithRobotsAndTargets(t *testing.T) {
	doubling := "p0: 1"
	for i := range 25 {
		doubling += fmt.Sprintf(", p%d: p%d + p%[2]d", i+1, i)
	}
	for _, c := range [][3]string{
		{"targets: auto", "", "forget is given, but the file has no targets"},
		{"targets: auto\nforget: 90s", "", "has {target}, but the file has no targets"},
		{"targets: auto", "targets: [a, a]", `duplicate name "a"`},
		{"targets: auto", "targets: 5", "auto, or a list of names"},
		{"90s", "90", "a positive time with its unit"},
		{"{target}/hall", "tag-{target}/hall", "as a whole level"},
		{"field: distance", "target: id", "is given beside {target}"},
		{"subject: gps", "subject: g ps", "no space"},
		{"channel: 2", "channel: [1, 2]", "one number or word"},
		{"field: v", "field: [v, w]", "the input has 1 row"},
		{"- mast", "- yaw", "already in use"},
		{"- mast", "- mast height", "letters, digits and _"},
		{"y + step", "y + u4", "the model has 3 inputs"},
		{"y + step", "y + stpe", `did you mean "step"`},
		{`"cos(yaw)"`, "ahead", `in ahead, in c, "ahead" is defined by itself`},
		{`"cos(yaw)"`, `"cos(jaw)"`, `in c, unknown name "jaw"; did you mean "yaw"`},
		{`c: "cos(yaw)"`, "c: p25, " + doubling, "limit of 40000 bytes"},
		{`c: "cos`, `x: "cos`, "has the name of a state"},
		{"angles: [yaw", "angles: [jaw", `did you mean "yaw"`},
		{"angle: degrees", "angle: grads", "degrees, radians, true or false"},
		{"R: 2^2", "R: [[auto, 1], [1, 4]]", "has auto with a covariance in row 1, column 2"},
		{"R: 2^2", "R: 2*x", "depends on a state"},
		{"R: 2^2", "R: 1/0", "no finite value"},
		{"R: 2^2", "R: 1e60^2", "beyond the limit"},
		{"R: 2^2", "R: 1, offset: auto", "only noise can be auto"},
		{"bias: 0.003", "bias: -1", "negative variance"},
		{"bias: 0.003", "bias: [1, 2]", "wrong dimensions"},
		{"{var: 0.003, time: 1s}", "0.003", "has a variance but no time"},
		{"targets: auto", "targets: auto\nperiod: 0", "the period is 0"},
		{"{sd: accuracy}", "{sd: a, var: b}", "needs one of sd and var"},
		{"{sd: accuracy}", "{sd: [a, b, c]}", "names 3 fields"},
	} {
		_, err := Parse([]byte(strings.Replace(carts, c[0], c[1], 1)), "carts.yaml")
		if err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %.40q: got %v, want %q", c[1], err, c[2])
		}
	}
}
