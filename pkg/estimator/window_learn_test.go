package estimator_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// guessed is net with its Q and R multiplied by these factors, and marked as unknown.
func guessed(net estimator.Network, q, r float64) estimator.Network {
	net.Q, net.Sensors = linalg.Scale(q, net.Q), slices.Clone(net.Sensors)
	if net.UnknownQ = []*mat.Dense{net.Q}; net.R != nil {
		net.R = linalg.Scale(r, net.R)
	}
	for i := range net.Sensors {
		if s := &net.Sensors[i]; s.Rows() > 0 {
			s.R, s.Unknown = linalg.Scale(r, s.R), slices.Repeat([]estimator.Unknown{{R: true}}, s.Rows())
		}
	}
	return net
}

// unguessed is net as a file with auto has it: a variance of 1 for each row, whose slow
// errors are unknown too. Q keeps its shape and loses its size.
func unguessed(net estimator.Network) estimator.Network {
	net = guessed(net, 1/mat.Max(net.Q), 1)
	for i := range net.Sensors {
		if s := &net.Sensors[i]; s.Rows() > 0 && net.R == nil && s.Rows() == 1 {
			s.R, s.Unknown = linalg.Eye(1), []estimator.Unknown{{R: true, Bias: true, Gain: true, Wander: true}}
		}
	}
	return net
}

func TestNoiseIsLearnedFromAnyGuess(t *testing.T) {
	const from, ticks = 500, 1500
	found := ratios{}
	named := map[string]estimator.Network{"track9": load(t, "track9").Network, "ranges": load(t, "ranges").Network}
	cases(t, named, func(kind string, net estimator.Network, seed uint64) {
		rng := seeded(seed)
		r := record(t, net, seed, ticks).edited(func(_ int, y []float64) { thinned(rng, y, 0.2) })
		truth := r.play(t, net, estimator.WindowOptions{NoAudit: true}, from, ticks, nil)
		starts := []estimator.Network{unguessed(net), guessed(net, 100, 0.01), guessed(net, 0.01, 100), guessed(net, 100, 100), guessed(net, 0.01, 0.01)}
		if *draws == 1 {
			starts = []estimator.Network{starts[seed%5], starts[(seed+1)%5]}
		}
		for i, start := range starts {
			t.Run(fmt.Sprint(kind, " ", seed, " ", i), func(t *testing.T) {
				got := r.play(t, start, estimator.WindowOptions{}, from, ticks, func(k int, w *fed) {
					if h := w.Health(); k < 32 && !h.Learning || k > from && (h.Learning || h.Faulty != nil) {
						t.Fatalf("tick %d: %+v", k, h)
					}
				})
				found.add(kind+" ÷ the true model", got.squared/truth.squared)
				found.add(kind+" ÷ variance", got.squared/got.variance)
				// The true model's own luck on so short a run is divided out.
				if honesty := truth.variance / got.variance * got.squared / truth.squared; !(got.squared < 1.2*truth.squared && honesty > 0.6 && honesty < 1.6) {
					t.Errorf("%.3f times the true model's error, and %.2f times the variance", got.squared/truth.squared, honesty)
				}
			})
		}
	})
	found.log(t)
	for _, kind := range []string{"track9", "ranges", "random"} {
		if honesty := found.mean(kind + " ÷ variance"); !(found.mean(kind+" ÷ the true model") <= 1.05 && honesty >= 0.8 && honesty <= 1.25) {
			t.Errorf("%s is too far from the true model on average", kind)
		}
	}
}

func TestAFaultIsNotLearnedAway(t *testing.T) {
	found := ratios{}
	for name, net := range map[string]estimator.Network{"track9": load(t, "track9").Network, "thermometers": thermometers(t, 5)} {
		for seed := *firstDraw; seed < *firstDraw+*draws; seed++ {
			healthy := record(t, net, seed, ended)
			for _, f := range faults {
				name := fmt.Sprint(name, " ", seed, " ", f.name)
				t.Run(name, func(t *testing.T) {
					bad := healthy.withFault(net, 2, f.read, seed)
					got := wantNamed(t, name, unguessed(net), bad, []int{2}, f.abrupt, found)
					found.add("÷ told", got.squared/healthy.told(t, net, 2).squared)
					bad.play(t, unguessed(net), estimator.WindowOptions{}, 0, 0, func(k int, w *fed) {
						if k == repaired-1 && len(w.Health().Faulty) != 1 {
							t.Errorf("at its end: %+v", w.Health())
						}
					})
				})
			}
		}
	}
	found.log(t)
}

func TestWrongNoiseIsReported(t *testing.T) {
	net := thermometers(t, 3)
	r := record(t, net, 1, 300)
	for _, c := range []struct {
		sensor int
		factor float64
	}{{1, 0.01}, {-1, 0.001}, {-1, 100}, {1, 1}} {
		wrong := net
		if wrong.Sensors = slices.Clone(net.Sensors); c.sensor < 0 {
			wrong.Q = linalg.Scale(1/c.factor, net.Q)
		} else {
			wrong.Sensors[c.sensor].R = linalg.Scale(1/c.factor, net.Sensors[c.sensor].R)
		}
		r.play(t, wrong, estimator.WindowOptions{}, 0, 0, func(k int, w *fed) {
			switch got := w.Health().Mistuned; {
			case k < len(r.y)-1, c.factor == 1 && got == nil:
			case len(got) != 1 || got[0].Sensor != c.sensor || math.Abs(math.Log(got[0].Factor/c.factor)) > math.Ln2:
				t.Errorf("%+v: got %+v", c, got)
			}
		})
	}
}

func TestNoiseThatTwoRowsShareIsLearned(t *testing.T) {
	net := parsed(t, `{model: {A: [[0.3, 0], [0.1, 0.3]], Q: [0.06, 0.3]}, links: path, sensors: [
		{id: a, C: [[-0.2, -2.2], [0.2, -1.4]], R: [[0.69, 0.772], [0.772, 0.865]]}, {id: b, C: [0.9, -0.7], R: 0.8}]}`)
	r := record(t, net, 1, 1500)
	truth := r.play(t, net, estimator.WindowOptions{NoAudit: true}, 500, 1500, nil)
	got := r.play(t, guessed(net, 0.01, 100), estimator.WindowOptions{}, 500, 1500, nil)
	if ratio, honesty := got.squared/truth.squared, got.squared/got.variance; !(ratio < 1.05 && honesty > 0.8 && honesty < 1.25) {
		t.Errorf("%.2f times the true model's error, and %.2f times the variance", ratio, honesty)
	}
}

// A target that has hardly moved drives off, so the Q that was learned is 100 times too small.
func TestMotionThatTurnsRougherIsFollowed(t *testing.T) {
	const calmTicks, noticed, ticks = 300, 64, 250
	calm := load(t, "track9").Network
	rough := calm
	calm.Q, rough.Q = linalg.Scale(0.1, calm.Q), linalg.Scale(10, calm.Q)
	var squared, variance float64
	for seed := range uint64(6) {
		w, before, after := newFed(t, guessed(calm, 1, 1), estimator.WindowOptions{}), newSimulation(t, calm, seed), newSimulation(t, rough, seed+100)
		for range calmTicks {
			w.step(before.next()...)
		}
		copy(after.X, before.X)
		for k := range ticks {
			if w.step(after.next()...); k >= noticed {
				squared, variance = squared+math.Pow(floats.Distance(w.Estimate(), after.X, 2), 2), variance+floats.Sum(w.Variance())
			}
		}
	}
	if t.Logf("the error is %.2f times the variance", squared/variance); !(squared < 1.25*variance) {
		t.Fail()
	}
}
