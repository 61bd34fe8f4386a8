package faultsim

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// The nodes run only to carry the messages here: the estimate that is judged is made up.
func TestTheJudgeExcusesOnlyWhatCouldNotBeKnown(t *testing.T) {
	const onset = 40
	offset := func(s *simulation) {
		s.spoil(&s.process("e").instrument, plantsim.Fault{Kind: estimator.Offset, By: 20})
	}
	jump := func(s *simulation) { s.jump(0, 20) }
	for _, c := range []struct {
		name    string
		fault   func(*simulation)
		cutOff  bool
		ticks   int // since the fault
		squared float64
		wrong   bool
	}{
		{"a small error", nil, false, 1, 49, false},
		{"a large one", nil, false, 1, 51, true},
		{"just after an offset", offset, false, noticeTicks, 400, false},
		// Its neighbour reads only x1 + x2, and the next reading takes a tick longer.
		{"once others have checked it", offset, false, noticeTicks + 2, 400, true},
		{"with nobody to check it", offset, true, 100, 400, false},
		{"just after a jump", jump, false, noticeTicks, 400, false},
		{"a jump that its own sensor shows", jump, true, noticeTicks + 1, 400, true},
		{"a spike", func(s *simulation) { s.spike("e", 20) }, false, 1, 400, true},
	} {
		s := (&savedStorm{network: "random walks"}).prepare(1, Options{BadSensors: true})
		s.launch(false, false)
		if c.cutOff {
			s.cutOff("e", 1000)
		}
		for tick := 1; tick < onset+c.ticks; tick++ {
			if tick == onset && c.fault != nil {
				c.fault(s)
			}
			s.playTick()
		}
		s.wrong = nil
		x := slices.Clone(s.plant.X)
		x[0] += math.Sqrt(c.squared)
		s.process("e").judge(&wire.Estimate{X: x, Var: []float64{1, 1e6}}, s.plant.Tick)
		if errors.Is(s.wrong, errWrong) != c.wrong {
			t.Errorf("%s: got %v", c.name, s.wrong)
		}
	}
}

func TestTheJudgeAllowsForAWildReadingOnlyIfItLooksSound(t *testing.T) {
	for by, pulls := range map[float64]bool{4: true, 20: false} {
		s := (&savedStorm{network: "random walks"}).prepare(1, Options{BadSensors: true})
		s.launch(false, false)
		for tick := 1; tick <= 20; tick++ {
			if tick == 20 {
				s.spike("e", by)
			}
			s.playTick()
		}
		x := slices.Clone(s.plant.X)
		x[0] += 10
		if moved := x[0] - s.process("e").withoutHiddenPull(x, s.plant.Tick)[0]; moved > 0 != pulls || moved > by/2 {
			t.Errorf("a spike of %v excuses an error of %.2g", by, moved)
		}
	}
}

func TestTheJudgeWantsAFaultNamedIfOthersCanCheckIt(t *testing.T) {
	for _, cutOff := range []bool{false, true} {
		s := (&savedStorm{network: "random walks"}).prepare(1, Options{BadSensors: true})
		s.launch(false, false)
		e := s.process("e")
		if cutOff {
			s.cutOff("e", 1000)
		}
		s.spoil(&e.instrument, plantsim.Fault{Kind: estimator.Offset, By: 20})
		var silent naming // that of a node which never names it
		for range 2 * namingReadings {
			s.playTick()
			e.naming = silent
			e.judgeNaming(&wire.Estimate{Status: wire.OK}, s.plant.Tick)
			silent, e.naming = e.naming, naming{}
		}
		if errors.Is(s.failure, errUnnamed) == cutOff {
			t.Errorf("cut off %v: got %v", cutOff, s.failure)
		}
	}
}
