package scenario

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func near(t *testing.T, got, want *mat.Dense) {
	t.Helper()
	if !mat.EqualApprox(got, want, 1e-12) {
		t.Errorf("got %v, want %v", mat.Formatted(got), mat.Formatted(want))
	}
}

// White acceleration of density q adds q·[T³/3, T²/2; T²/2, T] in a step of T.
func TestUnknownQIsDiscretised(t *testing.T) {
	const motion = "period: 2s\nmodel: {continuous: true, "
	byAcceleration := dense(2, 8./3, 2, 2, 2)
	for _, dynamics := range []string{"A: [[0, 1], [0, 0]]", "f: [x2, -9.81]"} {
		s := mustParse(t, motion+dynamics+", Q: [5, auto]}")
		equal(t, s.Auto, []string{"model.Q"})
		equal(t, len(s.Network.UnknownQ), 1)
		near(t, s.Network.UnknownQ[0], byAcceleration)
		near(t, s.Network.Q, dense(2, 10+8./3, 2, 2, 2))
	}
	s := mustParse(t, motion+"A: [[0, 1], [0, 0]], Q: auto}")
	near(t, s.Network.UnknownQ[0], dense(2, 2, 0, 0, 0))
	near(t, s.Network.UnknownQ[1], byAcceleration)
}

func TestLearnTakesEachConnectedBlockOfQ(t *testing.T) {
	s := mustParse(t, `
model: {A: "1 0 0 0; 0 1 0 0; 0 0 1 0; 0 0 0 1", Q: "4 0 0 1; 0 0 0 0; 0 0 3 0; 1 0 0 2"}
estimator: {learn: true}`)
	equal(t, s.Network.UnknownQ, []*mat.Dense{
		dense(4, 4, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 2),
		dense(4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0),
	})
	equal(t, s.Learn, true)
	equal(t, s.Auto, nil)
}

func TestSensorNoise(t *testing.T) {
	type (
		slow    = []estimator.SlowError
		unknown = []estimator.Unknown
	)
	const one, two, learn = "C: 1, ", "C: [[1], [1]], ", "\nestimator: {learn: true}"
	all := estimator.Unknown{R: true, Bias: true, Gain: true, Wander: true}
	for _, c := range []struct {
		keys, rest string
		r          *mat.Dense
		slow       slow
		unknown    unknown
	}{
		{one + "R: 4, bias: 0, wander: 0", "", dense(1, 4), nil, nil},
		{one + "R: auto", "", dense(1, 1), nil, unknown{all}},
		{one + "R: Auto, angle: degrees", "", dense(1, 1), nil, unknown{{R: true, Bias: true, Wander: true}}},
		{one + "R: auto, bias: 2, gain: 0", "", dense(1, 1), slow{{Bias: 2}}, unknown{{R: true, Wander: true}}},
		{one + "R: 4, bias: auto", "", dense(1, 4), nil, unknown{{Bias: true}}},
		{one + "R: 4, wander: {var: auto, time: 2s}", "", dense(1, 4), slow{{WanderTicks: 20}}, unknown{{Wander: true}}},
		{one + "R: 4, wander: {var: 3, time: 7}", "", dense(1, 4), slow{{Wander: 3, WanderTicks: 7}}, nil},
		{one + "R: 4, wander: {var: 3, time: 1m}", "\nperiod: 2s", dense(1, 4), slow{{Wander: 3, WanderTicks: 30}}, nil},
		{one + "R: 4, gain: 0.5^2, bias: 0", learn, dense(1, 4), slow{{Gain: 0.25}}, unknown{{R: true, Gain: true}}},
		{one + "R: 0", learn, dense(1, 0), nil, nil},
		{two + "R: [4, auto]", "", dense(2, 4, 0, 0, 1), nil, unknown{{}, all}},
		{two + "R: [[auto, 0], [0, 4]]", "", dense(2, 1, 0, 0, 4), nil, unknown{all, {}}},
		{two + "R: 1, bias: [2, auto], wander: [0, {var: 3, time: 1s}]", "", dense(2, 1, 0, 0, 1), slow{{Bias: 2}, {Wander: 3, WanderTicks: 10}}, unknown{{}, {Bias: true}}},
		{two + "R: 1, wander: {var: [2, 3], time: [1s, 2s]}", "", dense(2, 1, 0, 0, 1), slow{{Wander: 2, WanderTicks: 10}, {Wander: 3, WanderTicks: 20}}, nil},
	} {
		t.Run(c.keys, func(t *testing.T) {
			got := mustParse(t, "model: {A: 1, Q: 1}\nsensors: [{id: a, "+c.keys+"}]"+c.rest).Network.Sensors[0]
			equal(t, got.R, c.r)
			equal(t, got.Slow, c.slow)
			equal(t, got.Unknown, c.unknown)
		})
	}
}

func TestAutoInTheJointR(t *testing.T) {
	s := mustParse(t, "model: {A: 1, Q: 1, R: [4, auto]}\nsensors: [{id: a, C: 1}, {id: b, C: 1}]\nlinks: path")
	equal(t, s.Network.Sensors[0].Learns(), false)
	equal(t, s.Network.Sensors[1].Unknown[0].R, true)
	equal(t, s.Auto, []string{"model.R"})
}

func TestNewcomerLearnsAsTheFilesSensorsDo(t *testing.T) {
	s := mustParse(t, "model: {A: 1, Q: 1, constants: {sd: 3}, let: {twice: 2*x1}}\nestimator: {learn: true}")
	given, err := s.NewcomerWithFormula("a", "twice", "sd^2", "degrees")
	equal(t, err, nil)
	equal(t, given, estimator.Sensor{
		ID: "a", C: dense(1, 2), R: dense(1, 9), Offset: []float64{0},
		Angle: []bool{true}, Degrees: []bool{true}, Unknown: []estimator.Unknown{{R: true}},
	})
	auto, err := s.Newcomer("b", "1", "auto")
	equal(t, err, nil)
	equal(t, auto.Unknown, []estimator.Unknown{{R: true, Bias: true, Gain: true, Wander: true}})
	equal(t, s.Auto, nil)
}

func TestArithmeticWhereverANumberGoes(t *testing.T) {
	for text, want := range map[string][]float64{
		"[0.5^2, 2 * k]": {0.25, 6}, "[1 - 2, 1]": {-1, 1}, "[1 -2]": {1, -2}, "[hypot(3, 4), -k]": {5, -3},
		`"[k/2 max(1, 2)]"`: {1.5, 2}, "\n    - 2 * k\n    - 1": {6, 1}, "k ^ 2": {9, 9}, "[dt, twice]": {0.25, 6}, "2 * pi": {2 * math.Pi, 2 * math.Pi},
	} {
		s := mustParse(t, "model:\n  f: [x1, x2]\n  dt: 1/(k + 1)\n  constants: {twice: 2*k, k: 3}\n  Q: 1\n  x0: "+text)
		equal(t, s.Network.X0, want)
	}
	s := mustParse(t, "period: 2s\nmodel: {A: [[1, dt], [0, 1]], Q: 1}\nsensors: [{id: a, C: [1, 0], constants: {sd: 0.5}, R: sd^2, dropout: 1/4}]")
	equal(t, s.Network.A, dense(2, 1, 2, 0, 1))
	equal(t, s.Continuous, true)
	equal(t, s.Network.Sensors[0].R, dense(1, 0.25))
	equal(t, s.Network.Sensors[0].Dropout, 0.25)
}

func TestAsFirstGuesses(t *testing.T) {
	const file = "model: {A: 1, Q: 2}\nsensors: [{id: a, C: 1, R: 4, gain: 0}, {id: relay}]\nlinks: path"
	s := mustParse(t, file)
	guess, err := s.AsFirstGuesses()
	equal(t, err, nil)
	equal(t, guess.Network.UnknownQ, []*mat.Dense{dense(1, 2)})
	equal(t, guess.Network.Sensors[0].Unknown, []estimator.Unknown{{R: true, Bias: true, Wander: true}})
	equal(t, s.Network.Learns(), false)

	guess, err = mustParse(t, strings.Replace(file, "Q: 2", "Q: auto", 1)).AsFirstGuesses()
	equal(t, err, nil)
	equal(t, guess.Network.Sensors[0].Learns(), false)
}
