package fit

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func knownLog(text string, ticks int) *sensorlog.Log {
	log, _ := simulate(must(scenario.Parse([]byte(text), "known")).Network, ticks, rand.New(rand.NewPCG(3, 4)))
	return log
}

// A stationary first-order process has Cov(x(s), x(t)) = a^|s−t| q/(1−a²), so
// the likelihood is that of one multivariate normal.
func TestLikelihoodMatchesClosedForm(t *testing.T) {
	const a, q, r, stationary = 0.8, 0.36, 0.5, 1.0
	scalar := func(v float64) *mat.Dense { return mat.NewDense(1, 1, []float64{v}) }
	m := model{Shape: Shape{VAR, 1}, a: scalar(a), c: scalar(1), q: scalar(q), p0: scalar(stationary), r: []float64{r}, offset: []float64{0}}
	y := make([]float64, 60)
	var ticks []int
	for k := range y {
		if y[k] = math.NaN(); k != 3 && k != 40 && k != 41 {
			y[k], ticks = math.Sin(float64(k*k)), append(ticks, k)
		}
	}
	covariance := mat.NewSymDense(len(ticks), nil)
	for i, s := range ticks {
		for j, k := range ticks {
			covariance.SetSym(i, j, stationary*math.Pow(a, math.Abs(float64(s-k))))
		}
	}
	for i := range ticks {
		covariance.SetSym(i, i, stationary+r)
	}
	seen := mat.NewVecDense(len(ticks), present(y))
	var inverse mat.Dense
	if err := inverse.Inverse(covariance); err != nil {
		t.Fatal(err)
	}
	want := -(float64(len(ticks))*math.Log(2*math.Pi) + math.Log(mat.Det(covariance)) + mat.Inner(seen, &inverse, seen)) / 2
	if got := floats.Sum(m.filter(mat.NewDense(len(y), 1, y)).logLikelihood); math.Abs(got-want) > 1e-3 {
		t.Errorf("log-likelihood = %v, want %v", got, want)
	}
}

func TestEachStepRaisesTheLikelihood(t *testing.T) {
	log := knownLog(knownFactors, 150)
	spoil(log.Rows, rand.New(rand.NewPCG(5, 6)))
	f := &fitter{Result: &Result{}}
	if err := f.prepare(log); err != nil {
		t.Fatal(err)
	}
	for _, shape := range []Shape{{Walk, 5}, {VAR, 5}, {Factors, 2}} {
		m := must((&initializer{y: f.y, filled: interpolated(f.y), minNoise: f.minNoise}).start(shape))
		last := math.Inf(-1)
		for step := range 20 {
			next, likelihood, err := f.newOptimizer(f.y, shape).step(m)
			if err != nil || likelihood <= last {
				t.Fatalf("%v, step %d: from %v to %v, %v", shape, step, last, likelihood, err)
			}
			m, last = next, likelihood
		}
	}
}

func TestOutliersAreSpikesAndNotSteps(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	values, spikes := make([]float64, 400), []int{0, 50, 120, 121, 122, 123, 399}
	for k := range values {
		values[k] = 3*float64(k) + rng.NormFloat64() + 100*float64(k/250)
	}
	for _, k := range spikes {
		values[k] -= 40
	}
	dropOutliers(values)
	for k, v := range values {
		if math.IsNaN(v) != slices.Contains(spikes, k) {
			t.Errorf("reading %d became %v", k, v)
		}
	}
}

func TestUnitsDoNotMatter(t *testing.T) {
	log, units := knownLog(knownVAR, 400), []float64{1e-9, 1, 1e7}
	_, plain := fitted(t, log, Options{Family: VAR})
	for _, row := range log.Rows {
		floats.Mul(row, units)
	}
	_, scaled := fitted(t, log, Options{Family: VAR})
	for i, unit := range units {
		s, p := scaled.Network.Sensors[i], plain.Network.Sensors[i]
		if ratio := s.R.At(0, 0) / unit / unit / p.R.At(0, 0); math.Abs(ratio-1) > 0.01 || math.Abs(s.Offset[0]/unit-p.Offset[0]) > 0.01 {
			t.Errorf("sensor %d has R %v and offset %v, against %v and %v", i, s.R.At(0, 0), s.Offset, p.R.At(0, 0), p.Offset)
		}
	}
}

func TestAwkwardColumns(t *testing.T) {
	log := knownLog(knownVAR, 120)
	log.IDs = []string{"007", "null", "1e3", "twin", "stuck", "dead", "late", "switch"}
	for k, row := range log.Rows {
		late := math.NaN()
		if k > 95 {
			late = row[1] + row[2]
		}
		log.Rows[k] = append(row, row[0], 5, math.NaN(), late, float64(k/30%2))
	}
	result, sc := fitted(t, log, Options{})
	var ids []string
	for _, s := range sc.Network.Sensors {
		ids = append(ids, s.ID)
	}
	if want := []string{"007", "null", "1e3", "twin", "late", "switch"}; !slices.Equal(ids, want) {
		t.Errorf("sensors = %q, want %q", ids, want)
	}
	if notes := strings.Join(result.Notes, "\n"); !strings.Contains(notes, "stuck") || !strings.Contains(notes, "dead") {
		t.Errorf("notes %q do not name the columns left out", notes)
	}
}

func TestOneSensor(t *testing.T) {
	log := knownLog("model: {A: 1, Q: 0.1}\nsensors: [{id: a, C: 1, R: 2}]", 3000)
	_, sc := fitted(t, log, Options{Family: Walk})
	if q, r := sc.Network.Q.At(0, 0), sc.Network.Sensors[0].R.At(0, 0); math.Abs(q/0.1-1) > 0.25 || math.Abs(r/2-1) > 0.1 {
		t.Errorf("Q = %v and R = %v, want about 0.1 and 2", q, r)
	}
}

func TestLinksFollowPositions(t *testing.T) {
	positions := map[string][]float64{"s1": {0, 0}, "s2": {100, 0}, "s3": {1, 0}, "s4": {101, 0}, "s5": {3, 0}}
	result, sc := fitted(t, knownLog(knownFactors, 100), Options{Factors: 2, Positions: positions})
	if got, want := fmt.Sprint(result.graph.links()), "[[0 2] [0 4] [1 3] [1 4] [2 4] [3 4]]"; got != want || sc.Positions[3][0] != 101 {
		t.Errorf("links = %s, want %s; positions %v", got, want, sc.Positions)
	}
}

func TestGraphIsSparseAndShort(t *testing.T) {
	const n, diameter = 100, 5
	distance := mat.NewDense(n, n, nil)
	distance.Apply(func(i, j int, _ float64) float64 { return math.Abs(float64(i-j)) + 1000*math.Abs(float64(i/10-j/10)) }, distance)
	g := nearGraph(distance, 2)
	g.shorten(diameter)
	for from := range g {
		if hops := g.hops(from); slices.Min(hops) < 0 || slices.Max(hops) > diameter {
			t.Fatalf("hops from %d: %v", from, hops)
		}
	}
	if links := len(g.links()); links > 2*n {
		t.Errorf("%d links, want at most %d", links, 2*n)
	}
}

func TestRefusals(t *testing.T) {
	log := knownLog(knownWalk, 50)
	for want, opt := range map[string]Options{
		"--model":       {Family: "arima"},
		"--holdout":     {Holdout: 2},
		"--factors":     {Family: Walk, Factors: 2},
		"no row for s1": {Positions: map[string][]float64{}},
		"a longer log":  {Factors: 40},
	} {
		if _, err := Fit(t.Context(), log, opt); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("error %q does not mention %q", err, want)
		}
	}
	if _, err := Fit(t.Context(), knownLog(knownWalk, 5), Options{}); !strings.Contains(fmt.Sprint(err), "5 ticks") {
		t.Errorf("error %q does not name the log's length", err)
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Fit(cancelled, log, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v, want the context's", err)
	}
}
