package montecarlo

import (
	"math"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// The plant, the nodes and the prediction each have their own model of a wander.
func TestNodesReachThePredictionWithWanderingSensors(t *testing.T) {
	sc, err := scenario.Parse([]byte(`
period: 1s
model: {A: 0.9, Q: 0.05}
sensors:
  - {id: a, C: 1, R: 0.1}
  - {id: b, C: 1, R: 0.01, wander: {var: 0.5, time: 10s}}
links: path`), "wander.yaml")
	if err != nil {
		t.Fatal(err)
	}
	r := run(t, Study{Scenario: sc, Runs: 40, Ticks: 300, Seed: 1}).Report()
	for _, got := range []float64{float64(r.Mean.MSE), float64(r.Mean.Variance)} {
		if want := float64(r.Mean.PredictedMSE); !r.PredictionApplies || !(math.Abs(got/want-1) < 0.1) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}
