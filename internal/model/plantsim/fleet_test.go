package plantsim

import (
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func TestEachOfAFleetIsARunOfItsOwn(t *testing.T) {
	sc, err := scenario.Load("ranges")
	if err != nil {
		t.Fatal(err)
	}
	model, err := NewModel(sc.Network, nil)
	if err != nil {
		t.Fatal(err)
	}
	listed := model.NewFleet(&scenario.Targets{Names: []string{"cat", "dog"}, Simulated: 5}, 7)
	fleet, alone := model.NewFleet(&scenario.Targets{Simulated: 5}, 7), map[string]*Plant{}
	for range 2 * longestStay {
		if fleet.Step() != nil || listed.Step() != nil || len(fleet.Targets) != 5 {
			t.Fatalf("the fleet is %v", fleet.Targets)
		}
		for _, target := range fleet.Targets {
			if alone[target.ID] == nil {
				alone[target.ID] = model.NewPlant(7, uint64(len(alone)+1))
			}
			own := alone[target.ID]
			if own.Step() != nil || !slices.Equal(own.X, target.X) || !slices.Equal(own.Y, target.Y) || own.Tick > longestStay {
				t.Fatalf("%s on its tick %d is at %v, and alone at %v", target.ID, own.Tick, target.X, own.X)
			}
		}
	}
	if dog := listed.Targets[1]; len(listed.Targets) != 2 || dog.ID != "dog" || dog.Tick != 2*longestStay {
		t.Errorf("the listed targets are %v", listed.Targets)
	}
}
