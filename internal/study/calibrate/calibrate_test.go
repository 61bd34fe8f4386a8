package calibrate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/study/smooth"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// calibrated returns the result, and the network as the written file has it.
func calibrated(text string, logs ...smooth.Log) (*Result, estimator.Network) {
	job := must(NewJob(must(scenario.Parse([]byte(text), "test"))))
	result := must(job.Run(logs, func(string, float64) {}))
	return result, must(scenario.Parse(must(result.Scenario([]byte(text))), "test")).Network
}

func room(sensors ...string) string {
	return "model: {states: [T], A: 1, Q: auto, x0: 20, P0: 100}\nlinks: path\nsensors:\n  - " + strings.Join(sensors, "\n  - ")
}

func thermometers(n int) string {
	var sensors []string
	for i := range n {
		sensors = append(sensors, fmt.Sprintf("{id: %c, C: 1, R: auto}", 'a'+i))
	}
	return room(sensors...)
}

const trueQ, trueR = 0.01, 0.04

// walk is a log of thermometers with these biases in one room, and its true temperature.
func walk(rng *rand.Rand, ticks int, biases ...float64) (log smooth.Log, truth []float64) {
	x := 20.0
	for range ticks {
		x += math.Sqrt(trueQ) * rng.NormFloat64()
		y := slices.Clone(biases)
		for i := range y {
			y[i] += x + math.Sqrt(trueR)*rng.NormFloat64()
		}
		log.Y, truth = append(log.Y, y), append(truth, x)
	}
	return log, truth
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }

func wantNear(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %.4g, want %.4g ± %.2g", what, got, want, within)
	}
}

func TestNoiseIsFoundDespiteGapsAndFaults(t *testing.T) {
	rng := seeded(1)
	log, _ := walk(rng, 1500, 0.3, -0.3, 0, 0.1)
	for k, y := range log.Y {
		if y[rng.IntN(4)] = math.NaN(); k >= 600 && k < 900 {
			y[2] = 85
		}
	}
	log.Y[100][0] = -40
	result, net := calibrated(thermometers(4), log)
	wantNear(t, "Q", net.Q.At(0, 0), trueQ, 0.2*trueQ)
	for i, s := range net.Sensors {
		wantNear(t, "R of "+s.ID, s.R.At(0, 0), trueR, 0.2*trueR)
		wantNear(t, "the held-out ratio of "+s.ID, result.after.rows[i].ratio(), 1, 0.15)
	}
	wantNear(t, "a's offset less b's", net.Sensors[0].Offset[0]-net.Sensors[1].Offset[0], 0.6, 0.04)
	if faults := result.Faults(); len(faults) != 1 || !strings.HasPrefix(faults[0], "c is stuck at 85: on 300 rows") || result.Warnings() != nil {
		t.Errorf("faults %q, warnings %q", faults, result.Warnings())
	}
	if ratio := result.before.rows[3].ratio(); ratio > 0.3 {
		t.Errorf("variances of 1 have the ratio %v", ratio)
	}
}

// The audit names a's bias as an offset. Only c's, which comes and goes, is a fault.
func TestALargeBiasIsLearnedAndIsNoFault(t *testing.T) {
	log, _ := walk(seeded(2), 900, 1.5, 0, 0, 0, 0)
	for _, y := range log.Y[400:550] {
		y[2] += 3
	}
	result, net := calibrated(thermometers(5), log)
	wantNear(t, "a's offset less b's", net.Sensors[0].Offset[0]-net.Sensors[1].Offset[0], 1.5, 0.04)
	wantNear(t, "a's readings", result.readings[0], 900, 5)
	wantNear(t, "a's held-out ratio", result.after.rows[0].ratio(), 1, 0.15)
	if faults := result.Faults(); len(faults) != 1 || !strings.HasPrefix(faults[0], "c is offset") {
		t.Errorf("the faults are %q", faults)
	}
}

// The mean of the biases is never learned, and is most of the error.
func TestTheWrittenBiasLeavesAnHonestVariance(t *testing.T) {
	var squares, variances float64
	for seed := range uint64(24) {
		rng, biases := seeded(seed), make([]float64, 6)
		for i := range biases {
			biases[i] = rng.NormFloat64()
		}
		log, truth := walk(rng, 130, biases...)
		result, net := calibrated(thermometers(6), log)
		must(0, estimator.Smooth(net, log.Y, nil, estimator.SmoothOptions{}, func(b estimator.Belief, _ []bool) error {
			squares, variances = squares+square(b.X[0]-truth[b.Tick-1]), variances+b.Covariance[0]
			return nil
		}))
		if !strings.Contains(result.Report(), "that sensors share") {
			t.Errorf("seed %d: the report does not tell of it:\n%s", seed, result.Report())
		}
	}
	if ratio := squares / variances; !(ratio > 0.5 && ratio < 2) {
		t.Errorf("the squared error is %.2f times the variance", ratio)
	}
}

func TestWhatIsGivenStays(t *testing.T) {
	log, _ := walk(seeded(2), 400, 0, 0.5, -0.5)
	_, net := calibrated(room("{id: a, C: 1, R: 0.05}", "{id: b, C: 1, R: auto, bias: 0.3, gain: 0}", "{id: c, C: 1, R: auto, gain: 0}"), log)
	a, b, c := net.Sensors[0], net.Sensors[1], net.Sensors[2]
	if a.R.At(0, 0) != 0.05 || a.HasSlowError() || a.Offset[0] != 0 || b.Slow[0].Bias != 0.3 || b.Offset[0] != 0 {
		t.Errorf("a is %+v, and b %+v", a, b)
	}
	wantNear(t, "c's offset from the reference a", c.Offset[0], -0.5, 0.05)
	wantNear(t, "what is left of c's bias", c.Slow[0].Bias, 0, 0.002)
}

func TestTheReportSaysWhatTheLogLeavesOpen(t *testing.T) {
	const text = `model: {states: [T, level, far], A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], Q: auto, x0: 20, P0: 100}
sensors: [{id: a, C: [1, 0, 0], R: auto}, {id: still, C: [0, 1, 0], R: auto}, {id: silent, C: [0, 0, 1], R: auto}]
links: path`
	rng := seeded(3)
	log, _ := walk(rng, 500, 0, 0, math.NaN())
	for _, y := range log.Y {
		y[1] = 20 + rng.NormFloat64()
	}
	result, net := calibrated(text, log)
	want := []string{"The noise of silent:", "A bias, gain or wander of a, still:", "Q of far: no reading", "Q of level: it is too small"}
	if got := result.undetermined(); !slices.EqualFunc(got, want, strings.HasPrefix) {
		t.Errorf("got %q", got)
	}
	if net.Sensors[0].HasSlowError() {
		t.Errorf("a has %v", net.Sensors[0].Slow)
	}
	logLikelihood := func(q float64) (sum float64) { // by the textbook filter
		x, p := 20.0, 100.0
		for _, y := range log.Y {
			f, v := p+q+net.Sensors[1].R.At(0, 0), y[1]-x
			x, p, sum = x+(p+q)/f*v, (p+q)*(1-(p+q)/f), sum-(math.Log(f)+v*v/f)/2
		}
		return sum
	}
	best, forFile := math.Inf(-1), net.Q.At(1, 1)
	for q := 1e-10; q < 1; q *= 1.2 {
		best = max(best, logLikelihood(q))
	}
	if at, twice := best-logLikelihood(forFile), best-logLikelihood(2*forFile); !(at < 2.5 && twice > 1.92) {
		t.Errorf("Q of the level is %v, which loses %.2f, and twice that %.2f: want the 95%% bound", forFile, at, twice)
	}
}

func TestNoiseThatChangesGetsAWarning(t *testing.T) {
	rng := seeded(4)
	log, _ := walk(rng, 800, 0)
	for _, y := range log.Y[600:] {
		y[0] += 0.5 * rng.NormFloat64()
	}
	if result, _ := calibrated(thermometers(1), log); len(result.Warnings()) != 1 || !strings.HasPrefix(result.Warnings()[0], "the noise of a is not the same") {
		t.Errorf("warnings: %q", result.Warnings())
	}
}

func TestAllTargetsAreLearnedFrom(t *testing.T) {
	var logs []smooth.Log
	nan := math.NaN()
	for i, biases := range [][]float64{{0, 0, nan}, {nan, 0, 0}, {0, 0, 0}} {
		log, _ := walk(seeded(uint64(i)), []int{700, 600, 10}[i], biases...)
		log.Target = fmt.Sprint("tag", i)
		logs = append(logs, log)
	}
	result, net := calibrated("targets: auto\n"+thermometers(3), logs...)
	for _, s := range net.Sensors {
		wantNear(t, "R of "+s.ID, s.R.At(0, 0), trueR, 0.25*trueR)
	}
	if report := result.Report(); !strings.Contains(report, "Targets: 2") || !strings.Contains(report, "too short to use: 1") || result.undetermined() != nil {
		t.Error(report)
	}
}

// Both ratios are 10 if time and memory grow in proportion to the log.
func BenchmarkTenTimesTheLog(b *testing.B) {
	cost := func(ticks int) (seconds, bytes float64) {
		log, _ := walk(seeded(1), ticks, 0.3, -0.3, 0, 0.1, -0.2)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		start := time.Now()
		calibrated(thermometers(5), log)
		runtime.ReadMemStats(&after)
		return time.Since(start).Seconds(), float64(after.TotalAlloc - before.TotalAlloc)
	}
	for b.Loop() {
		shortTime, shortBytes := cost(5_000)
		longTime, longBytes := cost(50_000)
		b.ReportMetric(longTime/shortTime, "time-ratio")
		b.ReportMetric(longBytes/shortBytes, "allocated-ratio")
	}
}
