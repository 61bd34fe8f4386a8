package plantsim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strconv"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// A target that is not listed stays for a number of ticks that is uniform between these.
const shortestStay, longestStay = 100, 1000

const usualNumber = 10 // of targets at a time

// Fleet is a run with many targets. Listed ones are there throughout. The others come
// and go: when one leaves, one with a new id takes its place.
type Fleet struct {
	Targets []Target

	model   *Model
	seed    uint64
	stays   *rand.Rand
	arrived uint64
}

// Target is one of a Fleet. The nth to arrive is the model's run n, so it can be simulated alone.
type Target struct {
	*Plant
	ID   string
	stay int64 // in ticks; 0 is for ever
}

// NewFleet draws the targets at tick 0.
func (m *Model) NewFleet(targets *scenario.Targets, seed uint64) *Fleet {
	f := &Fleet{model: m, seed: seed, stays: rand.New(rand.NewPCG(mix(seed), Name("stays")))}
	for _, name := range targets.Names {
		f.Targets = append(f.Targets, Target{Plant: f.arrive().Plant, ID: name})
	}
	for targets.Names == nil && len(f.Targets) < cmp.Or(targets.Simulated, usualNumber) {
		f.Targets = append(f.Targets, f.arrive())
	}
	return f
}

func (f *Fleet) arrive() Target {
	f.arrived++
	return Target{
		Plant: f.model.NewPlant(f.seed, f.arrived), ID: "tag" + strconv.FormatUint(f.arrived, 10),
		stay: shortestStay + f.stays.Int64N(longestStay-shortestStay+1),
	}
}

// Step advances one tick. A newcomer starts from the prior on the tick before its first reading.
func (f *Fleet) Step() error {
	for i := range f.Targets {
		t := &f.Targets[i]
		if t.stay > 0 && t.Tick == t.stay {
			*t = f.arrive()
		}
		if err := t.Step(); err != nil {
			return fmt.Errorf("target %s: %w", t.ID, err)
		}
	}
	return nil
}
