package fit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const (
	knownWalk = `
model: {A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], Q: [[0.1, 0.05, 0], [0.05, 0.1, 0.02], [0, 0.02, 0.2]]}
sensors: [{id: a, C: [1, 0, 0], R: 1, offset: 20}, {id: b, C: [0, 1, 0], R: 0.5}, {id: c, C: [0, 0, 1], R: 2}]
links: ring`
	knownVAR = `
model: {A: [[0.9, 0.2, 0], [-0.2, 0.9, 0], [0.1, 0, 0.8]], Q: [[0.3, 0.1, 0], [0.1, 0.3, 0], [0, 0, 0.5]]}
sensors: [{id: a, C: [1, 0, 0], R: 1, offset: 1000}, {id: b, C: [0, 1, 0], R: 0.5}, {id: c, C: [0, 0, 1], R: 0.7, offset: -5}]
links: ring`
	knownFactors = `
model: {A: [[0.95, 0.1], [-0.1, 0.9]], Q: [0.2, 0.1]}
sensors:
  - {id: a, C: [1, 0], R: 1, offset: 20}
  - {id: b, C: [0, 1], R: 0.5}
  - {id: c, C: [1, 1], R: 2}
  - {id: d, C: [1, -1], R: 1, offset: -3}
  - {id: e, C: [0.5, 2], R: 1.5}
links: ring`
)

// spoil loses a tenth of the readings and a stretch of one sensor's, and throws
// one in a hundred far off.
func spoil(readings [][]float64, rng *rand.Rand) {
	for t, row := range readings {
		for i := range row {
			switch draw := rng.Float64(); {
			case draw < 0.1 || i == 0 && t/100 == 3:
				row[i] = math.NaN()
			case draw < 0.11:
				row[i] += 15 + 100*rng.Float64()
			}
		}
	}
}

// errorRatios fits the first half of a simulated log. It compares the fitted
// filter's mean squared error with the true model's, on that half and on the
// other. An error is that of a filtered reading against the noise-free one.
func errorRatios(t testing.TB, known *scenario.Scenario, ticks int, spoiled bool) (shape Shape, fittedHalf, laterHalf float64) {
	rng := rand.New(rand.NewPCG(1, 2))
	log, truth := simulate(known.Network, 2*ticks, rng)
	past := &sensorlog.Log{IDs: log.IDs}
	for _, row := range log.Rows[:ticks] {
		past.Rows = append(past.Rows, slices.Clone(row))
	}
	if spoiled {
		spoil(past.Rows, rng)
	}
	result, sc := fitted(t, past, Options{})
	_, ours := filterOutputs(sc.Network, log.Rows)
	_, best := filterOutputs(known.Network, log.Rows)
	ratio := func(from, to int) float64 {
		return meanSquareError(ours[:to], truth, from) / meanSquareError(best[:to], truth, from)
	}
	const transient = 100
	return result.Chosen.Shape, ratio(transient, ticks), ratio(ticks, 2*ticks)
}

func TestFittedFilterIsNearTheTrueOne(t *testing.T) {
	parse := func(text string) *scenario.Scenario { return must(scenario.Parse([]byte(text), "known")) }
	tests := []struct {
		name    string
		known   *scenario.Scenario
		want    Shape
		spoiled bool
	}{
		{name: "walk", known: parse(knownWalk), want: Shape{Walk, 3}},
		{name: "autoregression", known: parse(knownVAR), want: Shape{VAR, 3}},
		{name: "factors", known: parse(knownFactors), want: Shape{Factors, 2}},
		{name: "gaps and outliers", known: parse(knownFactors), want: Shape{Factors, 2}, spoiled: true},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			shape, fittedHalf, laterHalf := errorRatios(t, tt.known, 2000, tt.spoiled)
			t.Logf("%v: error %.3f times the true model's, and %.3f on later ticks", shape, fittedHalf, laterHalf)
			if shape.States != tt.want.States || fittedHalf > 1.1 || laterHalf > 1.1 {
				t.Errorf("want as many states as the %v, and at most 1.1", tt.want)
			}
		})
	}
}

// A state that wanders leaves the range in which A and C were estimated. Without
// regularizers, the errors on later ticks are 1.5 (track9) and 1.4 (heat) times the true model's.
func TestFittedFilterIsNearTheTrueOneBeyondItsLog(t *testing.T) {
	tests := []struct {
		name, example string
		ticks         int
		offset        float64 // of one sensor
		want          Shape
	}{
		{name: "track9", example: "track9", ticks: 2000, want: Shape{bareTrends, 4}},
		{name: "track9 with an offset", example: "track9", ticks: 2000, offset: 30, want: Shape{trends, 4}},
		{name: "heat", example: "heat", ticks: 3000, want: Shape{Factors, 1}},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			known := must(scenario.Load(tt.example))
			known.Network.Sensors[3].Offset = []float64{tt.offset}
			shape, fittedHalf, laterHalf := errorRatios(t, known, tt.ticks, false)
			t.Logf("%v: error %.3f times the true model's, and %.3f on later ticks", shape, fittedHalf, laterHalf)
			if shape != tt.want || fittedHalf > 1.1 || laterHalf > 1.2 {
				t.Errorf("want the %v, and at most 1.1 and 1.2", tt.want)
			}
		})
	}
}

// BenchmarkFitHeat shows a hard case: 25 states behind noise 15 times as large as their steps.
func BenchmarkFitHeat(b *testing.B) {
	for _, ticks := range []int{3000, 20000} {
		b.Run(fmt.Sprint(ticks), func(b *testing.B) {
			for b.Loop() {
				_, fittedHalf, laterHalf := errorRatios(b, must(scenario.Load("heat")), ticks, false)
				b.ReportMetric(fittedHalf, "error-ratio")
				b.ReportMetric(laterHalf, "later-ratio")
			}
		})
	}
}
