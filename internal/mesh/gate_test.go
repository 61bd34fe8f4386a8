package mesh

import (
	"math"
	"math/rand/v2"
	"testing"
)

// verdicts puts innovations through a gate that has seen one good reading.
func verdicts(width float64, innovations ...float64) (admitted []bool) {
	g := Gate{Width: width}
	g.Admit(0, 1)
	for _, v := range innovations {
		admitted = append(admitted, g.Admit(v, 1))
	}
	return admitted
}

func firstAdmitted(admitted []bool) int {
	for i, ok := range admitted {
		if ok {
			return i + 1
		}
	}
	return 0
}

func TestGate(t *testing.T) {
	noise := rand.New(rand.NewPCG(1, 2))
	series := func(f func(k float64) float64) (values []float64) {
		for k := range 30 {
			values = append(values, f(float64(k))+noise.NormFloat64())
		}
		return values
	}
	for _, c := range []struct {
		name        string
		width       float64
		innovations []float64
		first       int // the first reading admitted; 0 is none
	}{
		{"a spike is rejected, and the next reading is not", 4, []float64{50, 1}, 2},
		{"a jump is taken up", 4, series(func(float64) float64 { return 500 }), 8},
		{"so is a jump in a rate", 4, series(func(k float64) float64 { return 100 + 40*k }), 8},
		{"a wild sensor is not", 4, series(func(k float64) float64 { return 1000 * math.Pow(-1, k) }), 0},
		{"a dropout of seven ticks is rejected whole", 20, []float64{-200, -200, -200, -200, -200, -200, -200, 0}, 8},
		{"a gate that is off lets a large value through", 0, []float64{900}, 1},
		{"but not an absurd one", 0, []float64{1e7, math.Inf(1), math.NaN()}, 0},
		{"an impossible one never passes", 0, series(func(float64) float64 { return 1e30 }), 0},
	} {
		if got := firstAdmitted(verdicts(c.width, c.innovations...)); got != c.first {
			t.Errorf("%s: reading %d is the first admitted", c.name, got)
		}
	}
}

func TestTheFirstReadingMayBeFarFromThePrior(t *testing.T) {
	if g := (Gate{Width: 4}); !g.Admit(5e6, 1) {
		t.Error("map coordinates were rejected against a prior of 0")
	}
}

func TestRejectionsDoNotOpenTheGateToTheTailOfAFault(t *testing.T) {
	g := Gate{Width: 20}
	g.Admit(0, 1)
	for i, innovation := range []float64{-200, -150, -100, -50} {
		if g.Admit(innovation, float64(1+i)) {
			t.Errorf("%v got in", innovation)
		}
	}
}
