package fit

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func TestSplitKeepsWhatTheDataShow(t *testing.T) {
	const ticks, sensors, regressors = 400, 12, 3
	rng := rand.New(rand.NewPCG(9, 10))
	normal := func(rows, columns int) *mat.Dense {
		m := mat.NewDense(rows, columns, nil)
		m.Apply(func(int, int, float64) float64 { return rng.NormFloat64() }, m)
		return m
	}
	z := linalg.Rescale(nil, normal(ticks, regressors), []float64{1e3, 1, 5})
	mixing := mat.NewDense(regressors, regressors, []float64{1, 1, 0, 0, 1, 1, 1, 0, 1})
	for rank := range regressors + 1 {
		truth := mat.NewDense(sensors, regressors, nil)
		if rank > 0 {
			truth = linalg.Mul(normal(sensors, rank), rows(mixing, 0, rank))
		}
		estimate := must(regress(z, linalg.Add(linalg.Mul(z, truth.T()), normal(ticks, sensors))))
		split := must(splitWeights(estimate, z, sensors))
		miss := func(w *mat.Dense) float64 { return mat.Norm(linalg.Mul(linalg.Sub(w, truth), z.T()), 2) }
		if split.rank != rank || rank < regressors && miss(split.signal) >= miss(estimate) {
			t.Errorf("rank %d came out as %d, with an error of %v against %v", rank, split.rank, miss(split.signal), miss(estimate))
		}
		if !mat.EqualApprox(linalg.Add(split.signal, split.noise), estimate, 1e-9) {
			t.Errorf("rank %d: the parts do not add up", rank)
		}
	}
}

func TestRegularizersLeaveRealDifferences(t *testing.T) {
	const level = `
sensors:
  - {id: a, C: 1, R: 1, offset: 20}
  - {id: b, C: 1, R: 1, offset: 21}
  - {id: c, C: 1, R: 1, offset: 18}
  - {id: d, C: 1, R: 1, offset: 20}
  - {id: e, C: 1.8, R: 3, offset: 68}
links: ring`
	for root, unitRoots := range map[string]int{"1": 1, "0.96": 0} {
		result, sc := fitted(t, knownLog("model: {A: "+root+", Q: 0.2}"+level, 1500), Options{Factors: 1})
		sensors := sc.Network.Sensors
		gain, offset := sensors[4].C.At(0, 0)/sensors[0].C.At(0, 0), sensors[1].Offset[0]-sensors[2].Offset[0]
		if result.model.UnitRoots != unitRoots || math.Abs(gain-1.8) > 0.1 || math.Abs(offset-3) > 0.2 {
			t.Errorf("A %s: %v, a gain of %v and an offset of %v; want %d unit roots, 1.8 and 3", root, result.model.Regularization, gain, offset, unitRoots)
		}
	}
}

// The level of an integrated walk with unit acceleration moves by its rate times
// t, and by noise of variance t³/3.
func TestBiasGrowthMatchesClosedForm(t *testing.T) {
	const ticks, rate, loadingVariance = 1001.0, 7.0, 1e-6
	m := model{Shape: Shape{bareTrends, 2}, a: mat.NewDense(2, 2, []float64{1, 1, 0, 1}), q: mat.NewDense(2, 2, []float64{1.0 / 3, 0.5, 0.5, 1})}
	got := m.biasGrowth([]float64{500, rate}, mat.NewDense(1, 1, []float64{loadingVariance}), ticks)
	if want := loadingVariance * (rate*rate*ticks*ticks + ticks*ticks*ticks/3); math.Abs(got/want-1) > 1e-12 {
		t.Errorf("got %v, want %v", got, want)
	}
}

// Two columns of unit noise have the correlation r, which n rows find with the
// variance (1 − r²)²/n. A few events, however many rows surround them, find it no better than a few rows.
func TestSamplingShare(t *testing.T) {
	const count, r = 10_000, 0.6
	rng, steps := rand.New(rand.NewPCG(11, 12)), mat.NewDense(count, 2, nil)
	for k := range count {
		first := rng.NormFloat64()
		steps.SetRow(k, []float64{first, r*first + math.Sqrt(1-r*r)*rng.NormFloat64()})
	}
	if got, want := samplingShare(steps), (1-r*r)*(1-r*r)/count/(r*r); math.Abs(got/want-1) > 0.4 {
		t.Errorf("Gaussian steps: %v, want about %v", got, want)
	}
	for i, sign := range []float64{1, 1, -1, 1} {
		steps.SetRow(2000*i, []float64{1000, 1000 * sign})
	}
	if got := samplingShare(steps); got < 0.5 {
		t.Errorf("four events: %v, want most of the correlation to go", got)
	}
}

func TestAShortLogGetsThePlainestModel(t *testing.T) {
	rooms := must(scenario.Load("../../../examples/rooms.yaml"))
	for seed := range uint64(4) {
		log, _ := simulate(rooms.Network, 50, rand.New(rand.NewPCG(seed+1, 2)))
		if result, _ := fitted(t, log, Options{}); result.Chosen.Family != Walk {
			t.Errorf("seed %d: a random walk was fitted as %v", seed+1, result.Chosen.Shape)
		}
	}
}
