package faultsim

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/testutil/streamtest"
)

const (
	crashTick  = 180
	crashTicks = 250
)

// crash kills one node of track9 with no other fault. It returns each survivor's
// squared error by tick.
func crash(seed uint64) (survivors [][]float64) {
	s := calmTrack9(seed, 2*period, false)
	victim, squares := int(seed)%s.network.listed, make([][]float64, s.network.listed)
	for tick := range crashTicks {
		if tick == crashTick {
			s.processes[victim].node = nil
		}
		s.playTick()
		for i := range squares {
			square := math.NaN()
			if last := s.processes[i].last; last.X != nil {
				square = math.Pow(floats.Distance(last.X, s.history[last.K].x, 2), 2)
			}
			squares[i] = append(squares[i], square)
		}
	}
	return slices.Delete(squares, victim, victim+1)
}

// One crash in real time says little: noise alone can triple a 20-tick mean.
func TestACrashCostsLittleAccuracy(t *testing.T) {
	const window, settled = streamtest.ErrorWindow, 30
	total, spikes := make([]float64, crashTicks), 0
	for seed := range *seeds {
		worst := 0.0
		for _, squares := range crash(seed) {
			floats.Add(total, squares)
			usual := stat.Mean(squares[settled:crashTick], nil)
			for end := crashTick; end <= crashTicks; end++ {
				worst = max(worst, stat.Mean(squares[end-window:end], nil)/usual)
			}
		}
		if !(worst < streamtest.MostError) {
			spikes++
		}
	}
	peak := floats.Max(total[crashTick:]) / stat.Mean(total[settled:crashTick], nil)
	t.Logf("the mean error peaks at %.2f × usual; in %d of %d crashes a 20-tick mean reached 5 ×", peak, spikes, *seeds)
	if !(peak > 1 && peak < 1.6) || uint64(spikes) > *seeds/50 {
		t.Error("want a peak from 1 to 1.6, and 5 × in at most 2% of crashes")
	}
}
