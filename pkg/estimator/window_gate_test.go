package estimator_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func gated(t testing.TB, net estimator.Network, gate float64) *fed {
	return newFed(t, net, estimator.WindowOptions{Length: 4, Gate: gate})
}

func (w *fed) rejections() (counts []uint64) {
	for i := range w.net.Sensors {
		counts = append(counts, w.Rejections(i))
	}
	return counts
}

func (w *fed) wantRejections(t *testing.T, want ...uint64) {
	t.Helper()
	if got := w.rejections(); !slices.Equal(got, want) {
		t.Errorf("rejections by sensor: %v, want %v", got, want)
	}
}

func TestAWrongPriorIsTakenAsDiffuse(t *testing.T) {
	for _, gate := range []float64{0, 5} {
		for _, prior := range []string{"", "P0: [0, 0]"} {
			for _, start := range [][]float64{{5.4e6, 0}, {60, 0}, {-900, 900}, {1.7e12, 1}} {
				t.Run(fmt.Sprint(gate, prior, start), func(t *testing.T) {
					net := newCart(t, prior)
					world, w := newPlant(t, net, 1), gated(t, net, gate)
					copy(world.x, start)
					for range 30 {
						y, _ := world.step()
						w.step(y...)
						w.wantClose(t, 0, world.x[0], 6)
					}
					w.wantRejections(t, 0, 0, 0)
					if !w.healthy() {
						t.Errorf("%+v", w.Health())
					}
				})
			}
		}
	}
}

func TestAnOverruledPriorAwaitsConfirmation(t *testing.T) {
	w := gated(t, parsed(t, "{model: {A: 1, Q: 1}, sensors: [{id: a, C: 1, R: 3}]}"), 0)
	for k, y := range []float64{4e7, 0, 0} {
		if w.step(y); w.healthy() != (k == 2) {
			t.Errorf("tick %d: %+v", k+1, w.Health())
		}
	}
	w.wantClose(t, 0, 0, 0.01)
}

func TestAStateThatIsFirstSeenLateMayBeFarToo(t *testing.T) {
	w := gated(t, walk(2, 2), 5)
	for range 100 {
		w.step(0, math.NaN())
	}
	w.step(0, 1e4)
	w.wantClose(t, 1, 1e4, 0.01)
	w.wantRejections(t, 0, 0)
}

func TestOneWildFirstReadingIsAnOutlier(t *testing.T) {
	for _, prior := range []string{"x0: [5.4e6, 0], P0: [100, 4]", "P0: [1e16, 4]", "x0: [-1000, 0]"} {
		for _, gate := range []float64{0, 5} {
			for wild := range 3 {
				w, y, want := gated(t, newCart(t, prior), gate), []float64{5.4e6, 5.4e6, 5.4e6}, make([]uint64, 3)
				y[wild], want[wild] = 0, 1
				w.step(y...)
				w.wantClose(t, 0, 5.4e6, 1e-3)
				w.wantRejections(t, want...)
			}
		}
	}
}

func TestAWildFirstReadingAmongSensorsThatTakeTurns(t *testing.T) {
	for wild, recovered := range []int{4, 0, 0} {
		w := gated(t, newCart(t, "x0: [5.4e6, 0], P0: [100, 4]"), 5)
		for k := range 20 {
			y := only([]float64{5.4e6, 5.4e6, 5.4e6}, k%3)
			if k == wild {
				y[k] = 0
			}
			if w.step(y...); k >= recovered || w.healthy() {
				w.wantClose(t, 0, 5.4e6, 1)
			}
		}
	}
}

const thermometer = "{model: {A: 1, Q: 1e-4, x0: [20]}, sensors: [{id: a, C: 1, R: 1e-4}]}"

func TestTheGateOnOneSensor(t *testing.T) {
	for _, c := range []struct {
		name     string
		gate     float64
		extra    func(k float64) float64 // from k = 0
		real     bool
		rejected uint64
	}{
		{"a spike", 5, func(k float64) float64 { return max(0, 1-k) }, false, 1},
		{"a dropout of seven ticks", 5, func(k float64) float64 { return -20 * min(max(7-k, 0), 1) }, false, 7},
		{"a wild sensor", 5, func(k float64) float64 { return 50 * math.Pow(-1, k) }, false, 40},
		{"a jump", 5, func(float64) float64 { return 3 }, true, 7},
		{"a ramp", 5, func(k float64) float64 { return 0.2 * min(k+1, 25) }, true, 7},
		{"an absurd jump with the gate off", 0, func(float64) float64 { return 1e6 }, true, 7},
		{"an error code", 0, func(float64) float64 { return 3.4e38 }, false, 40},
		{"the largest numbers", 0, func(float64) float64 { return 1e300 }, false, 40},
	} {
		t.Run(c.name, func(t *testing.T) {
			w, rng := gated(t, parsed(t, thermometer), c.gate), seeded(1)
			for range 20 {
				w.step(20 + 0.01*rng.NormFloat64())
			}
			for k := range 40 {
				extra := c.extra(float64(k))
				w.step(20 + extra + 0.01*rng.NormFloat64())
				switch {
				case !c.real:
					w.wantClose(t, 0, 20, 0.04)
				case k >= 7 || k >= 2 && w.healthy():
					w.wantClose(t, 0, 20+extra, 0.04)
				}
			}
			w.wantRejections(t, c.rejected)
		})
	}
}

func TestAStuckSensorNeverOverrulesThoseThatWork(t *testing.T) {
	for _, inTurn := range []bool{false, true} {
		net := newCart(t, "")
		world, w := newPlant(t, net, 1), gated(t, net, 5)
		for k := range 400 {
			y, _ := world.step()
			if k >= 30 {
				y[2] = 5000
			}
			if inTurn {
				y = only(y, k%3)
			}
			w.step(y...)
			w.wantClose(t, 0, world.x[0], 10)
		}
		if got := w.rejections(); got[0]+got[1] > 0 || !w.healthy() {
			t.Errorf("rejections %v, health %+v", got, w.Health())
		}
	}
}

func TestAJumpThatSeveralSensorsSeeIsSoonAccepted(t *testing.T) {
	for _, jump := range [][]float64{{500, 0, 0, 0}, {0, 0, 0, 300}, {12, 0, -12, 0}} {
		net := load(t, "track9").Network
		world, w := newPlant(t, net, 1), gated(t, net, 4)
		for k := range 60 {
			for i, v := range jump {
				if k == 30 {
					world.x[i] += v
				}
			}
			y, _ := world.step()
			if w.step(y...); k >= 33 {
				w.wantClose(t, 0, world.x[0], 2)
				w.wantClose(t, 2, world.x[2], 2)
			}
		}
	}
}

func TestHealthNamesWhatIsUnseen(t *testing.T) {
	nan := math.NaN()
	bias := "{model: {A: [[1, 0], [0, %v]], Q: [1, 1]}, sensors: [{id: a, C: %s, R: 1}], estimator: {method: forward}}"
	for _, c := range []struct {
		name          string
		net           estimator.Network
		before, after []float64
		unseen        []int
	}{
		{"a blackout", newCart(t, ""), []float64{0, 0, 0}, nil, []int{0, 1}},
		{"one sensor of three left", newCart(t, ""), []float64{0, 0, 0}, []float64{nan, 0, nan}, nil},
		{"one silent room", walk(3, 3), []float64{0, 0, 0}, []float64{0, nan, 0}, []int{1}},
		{"a silent room that is stable", watched(diag(1, 0.9), diag(1, 1), path), []float64{0, 0}, []float64{0, nan}, []int{1}},
		{"no reading ever", walk(2, 2), nil, nil, []int{0, 1}},
		{"an undetectable state", parsed(t, fmt.Sprintf(bias, 1, "[1, 0]")), []float64{0}, []float64{0}, []int{1}},
		{"only the sum", parsed(t, fmt.Sprintf(bias, 1, "[1, 1]")), []float64{0}, []float64{0}, []int{0, 1}},
		{"a state that dies away by itself", parsed(t, fmt.Sprintf(bias, 0.9, "[1, 0]")), []float64{0}, []float64{0}, nil},
	} {
		w := gated(t, c.net, 0)
		for range 100 {
			w.step(c.before...)
			w.Health()
		}
		for range 21 {
			w.step(c.after...)
		}
		if got := w.Health().Unseen; !slices.Equal(got, c.unseen) {
			t.Errorf("%s: %v are unseen, want %v", c.name, got, c.unseen)
		}
	}
}

// Each pattern says whether a sensor reads on a tick.
var rhythms = map[string]func(k, sensor int) bool{
	"always":      func(int, int) bool { return true },
	"1 in 30":     func(k, _ int) bool { return k%30 == 0 },
	"mixed rates": func(k, i int) bool { return k%[]int{2, 10, 30}[i%3] == 0 },
	"in turn":     func(k, i int) bool { return k%9 == i },
	"bursts":      func(k, _ int) bool { return k%50 < 10 },
	"turns slow":  func(k, _ int) bool { return k < 40 || k%25 == 0 },
}

func TestIrregularReadingsAreHealthyAndHonest(t *testing.T) {
	net := load(t, "track9").Network
	for name, reads := range rhythms {
		world, w := newSimulation(t, net, 1), gated(t, net, 0)
		var squared, variance float64
		for k := range 6000 {
			y := world.next()
			for i := range y {
				if !reads(k, i) {
					y[i] = math.NaN()
				}
			}
			if w.step(y...); k >= 80 && !w.healthy() {
				t.Fatalf("%s, tick %d: %+v", name, w.tick, w.Health())
			}
			for i, v := range w.Variance() {
				squared, variance = squared+math.Pow(w.Estimate()[i]-world.X[i], 2), variance+v
			}
		}
		wantNear(t, name+": the error over the variance", squared/variance, 1, 0.25)
	}
}

func TestAWildFirstReadingIsNotConfirmedByARowThatCannotSeeIt(t *testing.T) {
	w := gated(t, parsed(t, `{model: {A: [[1, 0], [0, 1]], Q: 0.1}, sensors: [{id: a, C: [0, 1], R: 1}, {id: b, C: [1, 1], R: 1}], links: path}`), 0)
	w.step(0, math.NaN())
	w.step(0, 1e9)
	for range 10 {
		if w.step(0, math.NaN()); w.healthy() {
			t.Fatalf("tick %d: healthy at %v", w.tick, w.Estimate())
		}
	}
	for range 10 {
		w.step(0, 0)
	}
	if w.wantClose(t, 0, 0, 1); !w.healthy() {
		t.Errorf("after good readings: %+v", w.Health())
	}
}

func TestAWildReadingThatIsTakenIsAMisfit(t *testing.T) {
	for gate, healthy := range map[float64]bool{0: false, 4: true} {
		w := newFed(t, parsed(t, "{model: {A: 1, Q: 0.1}, sensors: [{id: a, C: 1, R: 1}]}"), estimator.WindowOptions{Gate: gate, NoAudit: true})
		for range 30 {
			w.step(0)
		}
		if w.step(20); w.healthy() != healthy {
			t.Errorf("gate %v: %+v at %v", gate, w.Health(), w.Estimate())
		}
		for range 30 {
			w.step(0)
		}
		if !w.healthy() {
			t.Errorf("gate %v: %+v long afterwards", gate, w.Health())
		}
	}
}

func TestAnEstimateThatEveryRowRejectsIsAMisfit(t *testing.T) {
	for second, healthy := range map[float64]bool{0: true, 50: false} {
		w := gated(t, parsed(t, "{model: {A: 1, Q: 0.1}, sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}], links: path}"), 4)
		for range 30 {
			w.step(0, 0)
		}
		w.step(50, second)
		if w.step(-70, -second); w.healthy() != healthy {
			t.Errorf("with b at %v: %+v", second, w.Health())
		}
	}
}

func TestHealthAtTheStartAndOnAWrongModel(t *testing.T) {
	w, rng := gated(t, parsed(t, "{model: {A: 1, Q: 0, P0: 1e12}, sensors: [{id: a, C: 1, R: 1}]}"), 0), seeded(1)
	if !w.Health().Unsettled {
		t.Error("the prior is settled")
	}
	w.step(5)
	if w.step(5); !w.healthy() {
		t.Errorf("after two readings: %+v", w.Health())
	}
	for range 30 {
		w.step(5 + 4*rng.NormFloat64())
	}
	if !w.Health().Misfit {
		t.Error("noise of 4 times its deviation fits")
	}
}

func TestAVarianceThatFallsForEverIsSettled(t *testing.T) {
	for _, yaml := range []string{arima, "{model: {A: [[1, 0], [0, 0.5]], Q: [1, 0]}, sensors: [{id: a, C: [1, 1], R: 1}]}"} {
		w := gated(t, parsed(t, yaml), 0)
		for range 32 { // such a state rests on its prior, which is checked for that long
			w.step(0)
		}
		if !w.healthy() {
			t.Errorf("%+v with the variance %v", w.Health(), w.Variance())
		}
	}
}

func TestWhatComesThroughIntersectionIsSeen(t *testing.T) {
	net := walk(2, 2)
	nodes, beliefs := []*fed{gated(t, net, 0), gated(t, net, 0)}, make([]estimator.Belief, 2)
	for k := range 100 {
		for i, w := range nodes {
			if k < 60 {
				w.step(only([]float64{1, 2}, i)...)
			} else {
				w.step()
			}
			w.Belief(w.tick, &beliefs[i])
		}
		nodes[0].Intersect(beliefs[1:])
		nodes[1].Intersect(beliefs[:1])
		if k > 5 && k < 60 && !nodes[0].healthy() {
			t.Fatalf("tick %d: %+v", k+1, nodes[0].Health())
		}
	}
	if got := nodes[0].Health().Unseen; len(got) != 2 {
		t.Errorf("with both nodes blind, %v are unseen", got)
	}
}

func TestReadingsThatAreAlwaysLateAreNotSilence(t *testing.T) {
	w := newFed(t, walk(1, 1), estimator.WindowOptions{Length: 40})
	for range 100 {
		w.step()
		w.Read(0, w.tick-30, []float64{0}, 1)
	}
	if !w.healthy() {
		t.Errorf("%+v", w.Health())
	}
}
