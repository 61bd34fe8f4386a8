package estimator_test

import (
	"math"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Hidden states must act as the same states do when a model spells them out.
func TestSlowErrorsAreStatesLikeAnyOther(t *testing.T) {
	hidden := parsed(t, `{model: {A: [[1, 1], [0, 1]], Q: [0.01, 0.1]}, links: path, sensors: [
  {id: a, C: [1, 0], R: 1, bias: 4, wander: {var: 2, time: 5}}, {id: b, C: [1, 0], R: 3}]}`)
	spelt := parsed(t, `{model: {A: [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0.5]], Q: [0.01, 0.1, 0, 1], P0: [1, 1, 4, 2]},
  links: path, estimator: {method: forward}, sensors: [{id: a, C: [1, 0, 1, 1], R: 1}, {id: b, C: [1, 0, 0, 0], R: 3}]}`)
	spelt.A.Set(3, 3, math.Exp(-1.0/5))
	spelt.Q.Set(3, 3, 2*(1-math.Exp(-2.0/5)))
	rng := seeded(1)
	y := record(t, spelt, 1, 120).edited(func(k int, y []float64) {
		if thinned(rng, y, 0.3); k > 50 && k < 100 {
			y[0], y[1] = math.NaN(), math.NaN()
		}
	}).y
	w, plain := gated(t, hidden, 0), central(t, spelt)
	got, want := smoothAll(t, hidden, y, nil, 0), smoothAll(t, spelt, y, nil, 0)
	for k := range y {
		if plain.Step(y[k], nil); k > 50 && k < 100 { // the window crosses the gap at one go
			w.tick++
			continue
		}
		w.step(y[k]...)
		wantSame(t, "the estimate", col(w.Estimate()), col(plain.Estimate()[:2]), 1e-9)
		wantNear(t, "the variance", w.Variance()[0], plain.Covariance().At(0, 0), 1e-9)
		wantSame(t, "the smoothed estimate", col(got[k].x), col(want[k].x[:2]), 1e-7)
		wantNear(t, "the smoothed variance", got[k].p.At(0, 0), want[k].p.At(0, 0), 1e-7)
	}
	wantNear(t, "the bias", w.Noise().Sensors[0][0].B, plain.Estimate()[2], 1e-9)
}

func TestAGainIsFoundAgainstASensorThatHasNone(t *testing.T) {
	net := parsed(t, `{model: {A: 1, Q: 1, x0: 20}, links: path, sensors: [{id: a, C: 1, R: 0.01, gain: 0.01}, {id: b, C: 1, R: 0.01}]}`)
	w, rng, x := gated(t, net, 0), seeded(1), 20.0
	for range 200 {
		x += rng.NormFloat64()
		w.step(1.07*x+0.1*rng.NormFloat64(), x+0.1*rng.NormFloat64())
	}
	wantNear(t, "the gain", w.Noise().Sensors[0][0].G, 0.07, 0.03)
	w.wantClose(t, 0, x, 0.3)
}

func TestAReadingMayBringItsOwnNoise(t *testing.T) {
	w := newFed(t, parsed(t, "{model: {A: 1, Q: 0, P0: 1}, sensors: [{id: gps, C: 1, R: 100}]}"), estimator.WindowOptions{})
	w.step()
	w.ReadWithNoise(0, 1, []float64{2}, []float64{1}, 1)
	w.wantClose(t, 0, 1, 1e-12)
	wantNear(t, "the variance", w.Variance()[0], 0.5, 1e-12)
}
