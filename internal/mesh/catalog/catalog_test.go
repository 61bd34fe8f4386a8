package catalog

import (
	"math"
	"reflect"
	"testing"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// radar returns a sensor with a formula, and the catalog of a node that does not list it.
func radar(t *testing.T) (estimator.Sensor, *Catalog) {
	t.Helper()
	sc, err := scenario.Parse([]byte(`
model: {states: [x, y], A: [[1, 0], [0, 1]], Q: 1, x0: [1, 1], constants: {east: 2}}
sensors: [{id: radar, h: ["hypot(x - east, y)", "atan2(y, x - east)"], angle: [false, degrees], R: [1, auto],
  bias: [2, 0], gain: [3, 4], wander: [{var: 5, time: 6}, auto]}]
`), "radar.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return sc.Network.Sensors[0], New(estimator.Network{Model: sc.Network.Model})
}

func TestAFormulaReachesANodeThatDoesNotListIt(t *testing.T) {
	sensor, stranger := radar(t)
	plan, err := peer.DecodePlan(peer.EncodePlan(peer.Plan{Members: []peer.Sensor{Describe(sensor)}}))
	if err != nil {
		t.Fatal(err)
	}
	got, fits := stranger.Sensor(plan.Members[0])
	if sensor.Offset = nil; !fits || !reflect.DeepEqual(got, sensor) || Describe(got).Key() != Describe(sensor).Key() {
		t.Fatalf("it became %+v, and fits: %v", got, fits)
	}
	y := make([]float64, 2)
	if got.H.Eval(y, nil, []float64{5, 4}, nil); math.Abs(y[0]-5) > 1e-12 || math.Abs(y[1]-math.Atan2(4, 3)) > 1e-12 {
		t.Errorf("at (5, 4) it reads %v", y)
	}
}

func TestADescriptionThatDoesNotFitIsRefused(t *testing.T) {
	sensor, stranger := radar(t)
	for name, change := range map[string]func(*peer.Sensor){
		"a Go function":       func(d *peer.Sensor) { d.Formula = opaque },
		"half a formula":      func(d *peer.Sensor) { d.Formula = d.Formula[:len(d.Formula)/2] },
		"another size of C":   func(d *peer.Sensor) { d.Formula, d.C = "", make([]float64, 3) },
		"another size of R":   func(d *peer.Sensor) { d.R = d.R[:1] },
		"too few angles":      func(d *peer.Sensor) { d.Angle = d.Angle[:1] },
		"too few rows":        func(d *peer.Sensor) { d.Rows = d.Rows[:1] },
		"a negative variance": func(d *peer.Sensor) { d.R[0] = -1 },
	} {
		d := Describe(sensor)
		change(&d)
		if _, fits := stranger.Sensor(d); fits {
			t.Errorf("%s fits", name)
		}
	}
}
