package montecarlo

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func TestANodeWithoutReadingsDoesNotRunAway(t *testing.T) {
	track9, paper := example(t, "track9").Network, estimator.Options{Tuning: estimator.TuningPaper}
	for _, opt := range []estimator.Options{{}, {Method: estimator.MethodConsensus}, paper, {Tuning: estimator.TuningPaper, Form: estimator.FormFull}} {
		if ratio := mutedError(t, track9, opt); !(ratio <= 1.4) {
			t.Errorf("%+v: the error is %.3g times the variance", opt, ratio)
		}
	}
	for _, seed := range []uint64{2, 16, 17} { // each has one sensor with a high gain
		if ratio := mutedError(t, netgen.Typical(seed), paper); !(ratio <= 1.4) {
			t.Errorf("network %d: the error is %.3g times the variance", seed, ratio)
		}
	}
}

func TestASilentSensorLeavesTheRestAtTheLimit(t *testing.T) {
	silent := pattern{"one falls silent", func(t turn) bool { return t.sensor != 4 || t.tick <= t.ticks/2 }}
	s := trial{net: example(t, "track9").Network, pattern: silent, runs: 4, ticks: 120}.play(t)
	if t.Log(s); !(s.overLimit() <= 1.05) || !honest(s.honesty()) {
		t.Fail()
	}
}

// Without forwarding, missing readings may cost accuracy, but the variance must own up to it.
func TestForcedConsensusIsHonestAboutMissingReadings(t *testing.T) {
	forced := estimator.Options{Method: estimator.MethodConsensus}
	for _, p := range irregular {
		s := trial{net: example(t, "track9").Network, opt: forced, pattern: p, runs: 1, ticks: effort(300, 4000)}.play(t)
		if t.Logf("%s: %v", p.name, s); !(s.overLimit() <= 2) || !(s.honesty() <= 1.4) {
			t.Fail()
		}
	}
}

// mutedError silences each sensor in turn, and returns their error over their variance.
func mutedError(t *testing.T, net estimator.Network, opt estimator.Options) float64 {
	t.Helper()
	const runsEach, lastReading, lastTick = 3, 50, 72
	model, err := plantsim.NewModel(net, nil)
	if err != nil {
		t.Fatal(err)
	}
	shared := mesh.NewShared(net, opt, true)
	var squared, variance float64
	firstRow := 0
	for mute, sensor := range net.Sensors {
		for run := range runsEach {
			plant, network := model.NewPlant(1, uint64(run*len(net.Sensors)+mute)), NewNetwork(shared, net, 0)
			for k := 1; k <= lastTick; k++ {
				if err := plant.Step(); err != nil {
					t.Fatal(err)
				}
				if k > lastReading {
					floats.AddConst(math.NaN(), plant.Y[firstRow:][:sensor.Rows()])
				}
				network.Step(plant.Y, nil)
				if e := network.Estimates[mute]; k > lastReading {
					distance := floats.Distance(e.X, plant.X, 2)
					squared += distance * distance
					variance += floats.Sum(e.Var)
				}
			}
		}
		firstRow += sensor.Rows()
	}
	return squared / variance
}
