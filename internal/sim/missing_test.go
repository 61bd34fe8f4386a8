package sim

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/world"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// A node without readings feeds on its own prediction, until it becomes a relay.
func TestANodeWithoutReadingsDoesNotRunAway(t *testing.T) {
	const runs, lastReading, lastTick = 27, 50, 72
	net := example(t, "track9").Network
	model, err := world.NewModel(net, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, opt := range []estimator.Options{{}, {Tuning: estimator.TuningPaper}, {Tuning: estimator.TuningPaper, Form: estimator.FormFull}} {
		lib := mesh.NewLibrary(net, opt, true)
		var squared, variance float64
		for run := range runs {
			plant, network, mute := model.NewPlant(1, uint64(run)), NewNetwork(lib, net, 0), run%len(net.Sensors)
			for k := 1; k <= lastTick; k++ {
				if err := plant.Step(); err != nil {
					t.Fatal(err)
				}
				if k > lastReading {
					plant.Y[mute] = math.NaN()
				}
				network.Step(plant.Y, nil)
				if e := network.Estimates[mute]; k > lastReading {
					distance := floats.Distance(e.X, plant.X, 2)
					squared += distance * distance
					variance += floats.Sum(e.Var)
				}
			}
		}
		if ratio := squared / variance; !(ratio < 1.5) {
			t.Errorf("%+v: the error is %.3g times the variance", opt, ratio)
		}
	}
}
