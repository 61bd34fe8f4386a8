package plantsim

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func newDefect(t *testing.T, s estimator.Sensor) *Defect {
	t.Helper()
	probe, err := NewProbe(s)
	if err != nil {
		t.Fatal(err)
	}
	return NewDefect(probe, 1)
}

func TestAFaultSpoilsTheReadingsFromItsTickOn(t *testing.T) {
	nan := math.NaN()
	d := newDefect(t, estimator.Sensor{
		C: mat.NewDense(2, 1, nil), R: mat.NewDense(2, 2, nil), Angle: []bool{false, true}, Degrees: []bool{false, true},
	})
	for i, step := range []struct {
		fault   Fault
		y, want []float64
	}{
		{Fault{}, []float64{1, 350}, []float64{1, 350}},
		{Fault{estimator.Stuck, 0}, []float64{2, nan}, []float64{2, nan}},
		{Fault{estimator.Stuck, 0}, []float64{3, 30}, []float64{2, 30}},
		{Fault{estimator.Stuck, 0}, []float64{nan, 40}, []float64{nan, 30}},
		{Fault{estimator.Offset, 20}, []float64{170, 170}, []float64{190, -170}},
		{Fault{estimator.Drift, 0.5}, []float64{0, 0}, []float64{0.5, 0.5}},
		{Fault{estimator.Drift, 0.5}, []float64{0, nan}, []float64{1, nan}},
		{Fault{estimator.Stuck, 0}, []float64{7, 8}, []float64{7, 8}},
		{Fault{}, []float64{5, 6}, []float64{5, 6}},
	} {
		d.Set(step.fault, int64(i))
		if d.Spoil(step.y, int64(i)); !floats.Same(step.y, step.want) {
			t.Errorf("tick %d: got %v, want %v", i, step.y, step.want)
		}
	}
}

func TestANoisySensorHasThatManyTimesItsDeviation(t *testing.T) {
	net := pair(0.5)
	net.R = nil
	p, d := newModel(t, net, nil).NewPlant(1, 0), newDefect(t, net.Sensors[0])
	d.Set(Fault{estimator.Noisy, 2}, 1)
	var noise []float64
	for range 10_000 {
		if err := p.Step(); err != nil {
			t.Fatal(err)
		}
		d.Spoil(p.Y[:1], p.Tick)
		noise = append(noise, p.Y[0]-floats.Dot(net.Sensors[0].C.RawRowView(0), p.X))
	}
	if ratio := stat.Variance(noise, nil) / net.Sensors[0].R.At(0, 0); math.Abs(ratio-4) > 0.2 {
		t.Errorf("the variance is %.2f times R, want 4", ratio)
	}
}

func TestSlowErrorsHaveTheirCovarianceAndChangeNothingElse(t *testing.T) {
	const x, lag, runs = 3, 4, 10_000
	one := func(v float64) *mat.Dense { return mat.NewDense(1, 1, []float64{v}) }
	for _, e := range []estimator.SlowError{{Bias: 2}, {Gain: 0.5}, {Wander: 3, WanderTicks: 5}} {
		net := estimator.Network{
			Model:   estimator.Model{A: one(1), Q: one(0), P0: one(0), X0: []float64{x}},
			Sensors: []estimator.Sensor{{ID: "a", C: one(1), R: one(1), Offset: []float64{100}}, {ID: "b", C: one(1), R: one(1)}},
		}
		white := newModel(t, net, nil)
		net.Sensors = slices.Clone(net.Sensors)
		net.Sensors[0].Slow = []estimator.SlowError{e}
		slow := newModel(t, net, nil)
		var errs [1 + lag][]float64
		for run := range uint64(runs) {
			p, plain := slow.NewPlant(1, run), white.NewPlant(1, run)
			for k := range errs {
				if p.Step() != nil || plain.Step() != nil || p.Y[1] != plain.Y[1] {
					t.Fatal("the other sensor's reading has changed")
				}
				errs[k] = append(errs[k], p.Y[0]-plain.Y[0])
			}
		}
		variance := e.Bias + e.Gain*x*x + e.Wander
		lagged := variance - e.Wander*(1-math.Exp(-lag/e.WanderTicks))
		got := []float64{stat.Variance(errs[0], nil), stat.Variance(errs[lag], nil), stat.Covariance(errs[0], errs[lag], nil)}
		if want := []float64{variance, variance, lagged}; floats.Distance(got, want, math.Inf(1)) > 0.06*variance {
			t.Errorf("%+v: the first and last variance and their covariance are %.3g, want %.3g", e, got, want)
		}
	}
}
