package montecarlo

import (
	"errors"
	"flag"
	"io"
	"math"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/model/replay"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/internal/study/switching"
)

var trackTicks = flag.Int("track-ticks", 100_000, "the length of track9's long run; a million takes some 20 s")

func TestLossCostsLittle(t *testing.T) {
	study := Study{Scenario: example(t, "track9"), Runs: 2, Ticks: 5000, Seed: 1}
	perfect := run(t, study)
	for _, c := range []struct{ loss, rawGrowth, ratio float64 }{{0.1, 1.25, 1.6}, {0.3, 1.75, 2.0}} {
		study.Loss = c.loss
		lossy := run(t, study)
		if growth := lossy.Raw.Mean.MSE.Value / perfect.Raw.Mean.MSE.Value; !(growth > 1 && growth <= c.rawGrowth) {
			t.Errorf("loss %v: the raw error grows %.3f times, want at most %v", c.loss, growth, c.rawGrowth)
		}
		if ratio := lossy.Published.Mean.Ratio.Value; !(ratio <= c.ratio) {
			t.Errorf("loss %v: the error is %.3f × central, want at most %v", c.loss, ratio, c.ratio)
		}
	}
}

func TestMeanIsKalmanAgainOnceLossStops(t *testing.T) {
	const lossy, calm = 1000, 5
	for _, loss := range []float64{0.1, 0.3} {
		sc := example(t, "track9")
		network, design := start(t, sc)
		plant, central := newPlant(t, sc, 1), kalman(design)
		gaps := make([]float64, lossy+calm+100)
		for k := range gaps {
			if network.Loss = loss; k >= lossy {
				network.Loss = 0
			}
			if err := plant.Step(); err != nil {
				t.Fatal(err)
			}
			network.Step(plant.Y, nil)
			gap := slices.Clone(central(plant.Y))
			for _, e := range network.Estimates {
				floats.AddScaled(gap, -1.0/9, e.Raw)
			}
			gaps[k] = floats.Norm(gap, math.Inf(1))
		}
		during, after := slices.Max(gaps[:lossy]), slices.Max(gaps[lossy+calm:])
		if t.Logf("loss %v: the mean is off by up to %.2g during it and %.2g after", loss, during, after); during < 1e-3 || !(after < 1e-8) {
			t.Fail()
		}
	}
}

func TestMeanStaysKalmanWhenLinksFailBothWays(t *testing.T) {
	sc := example(t, "ring4")
	storms := &switching.Markov{
		Topologies:  []switching.Topology{{Up: []bool{true, true, true, true}}, {Up: []bool{true, false, false, true}}},
		Transitions: [][]float64{{0.7, 0.3}, {0.95, 0.05}},
	}
	study := Study{Scenario: sc, Runs: 100, Ticks: 80, Seed: 1}
	perfect := run(t, study).Raw.Mean.MSE.Value
	for _, study.Links = range []switching.Process{switching.Bernoulli{Works: 0.9}, storms} {
		r := run(t, study)
		verdict, err := study.Links.Test(r.Design)
		if growth := r.Raw.Mean.MSE.Value / perfect; err != nil || !verdict.Stable || !(r.MeanGap < 1e-8) || !(growth > 1.01 && growth < 2) {
			t.Errorf("%T: %+v, %v; the mean is off by %.2g, and the raw error grows %.3f times", study.Links, verdict, err, r.MeanGap, growth)
		}
	}
}

func TestWrongNoiseModel(t *testing.T) {
	sc := example(t, "track9")
	for _, truth := range []baseline.Options{{TrueQ: 4}, {TrueQ: 0.25}, {TrueR: 4}, {TrueR: 0.25}} {
		r := run(t, Study{Scenario: sc, Runs: 12, Ticks: 500, Seed: 1, TrueQ: truth.TrueQ, TrueR: truth.TrueR})
		if want := steady(t, sc.Network, baseline.Central, truth); !r.Central.MSE.covers(want, 0.999) {
			t.Errorf("%+v: the central error is %+v, want %v", truth, r.Central.MSE, want)
		}
		best := math.Inf(1)
		for _, method := range []baseline.Method{baseline.KCF, baseline.CM, baseline.CI, baseline.ICF} {
			best = min(best, steady(t, sc.Network, method, truth))
		}
		if got := r.Published.Mean.MSE; !(got.Value+got.Margin(Confidence) <= 1.25*best) {
			t.Errorf("%+v: the error is %+v, and the best baseline's %v", truth, got, best)
		}
	}
}

func TestPendulumStaysBalanced(t *testing.T) {
	heavy(t)
	r := run(t, Study{Scenario: example(t, "pendulum"), Runs: 1, Ticks: 200_000, Seed: 1, Points: 20})
	central := r.Central.Curve()
	for i, node := range r.Published.Nodes {
		if worst := slices.Max(floats.DivTo(make([]float64, len(central)), node.Curve(), central)); !(worst <= 1.15) {
			t.Errorf("node %d reaches %.3f × central", i, worst)
		}
	}
}

func TestTrackingDoesNotWearOut(t *testing.T) {
	heavy(t)
	r := run(t, Study{Scenario: example(t, "track9"), Runs: 1, Ticks: *trackTicks, Seed: 1, Points: 5})
	errs := r.Published.Mean.Curve()
	ratios := floats.DivTo(make([]float64, len(errs)), errs, r.Central.Curve())
	for i := range errs {
		if !(math.Abs(errs[i]/errs[0]-1) < 0.1 && math.Abs(ratios[i]/ratios[0]-1) < 0.02) {
			t.Fatalf("by fifths of the run, the error is %.4g, or %.4g × central", errs, ratios)
		}
	}
}

func TestRealTemperatures(t *testing.T) {
	const data = "../../../../shared/data/"
	if _, err := os.Stat(data + "intel-lab.csv"); err != nil {
		t.Skip("the Intel lab's log is not here")
	}
	heavy(t)
	sc := example(t, data+"intel-lab.yaml")
	sc.NoAudit = true // the reference is the textbook filter
	log, err := replay.Open(data+"intel-lab.csv", sc, sensorlog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	network, design := start(t, sc)
	central, y := kalman(design), make([]float64, sc.Network.Rows())
	var squares, values float64
	for err = log.Next(y, nil); err == nil; err = log.Next(y, nil) {
		network.Step(y, nil)
		x := central(y)
		for _, e := range network.Estimates {
			squares, values = squares+math.Pow(floats.Distance(e.X, x, 2), 2), values+float64(len(x))
		}
	}
	if !errors.Is(err, io.EOF) || values != 2880*19*19 {
		t.Fatalf("after %v values: %v", values, err)
	}
	rms := math.Sqrt(squares / values)
	if t.Logf("%.4f °C RMS from the central filter", rms); !(rms <= 0.06) {
		t.Fail()
	}
}
