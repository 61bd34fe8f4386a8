package smooth

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/render/chart"
)

const twoRooms = `
model: {states: [shed, porch], A: [[1, 0], [0, 1]], Q: 0.001, x0: 20, P0: 25}
sensors: [{id: a, C: [1, 0], R: 0.01}, {id: b, C: [0, 1], R: 0.01}, {id: both, C: [0.5, 0.5], R: 0.01}]
links: path
estimator: {gate: 5}`

// steadyRooms reads 20 on every sensor, with noise of the given size.
func steadyRooms(ticks int, noise float64) (log Log) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range ticks {
		log.Y = append(log.Y, []float64{20 + noise*rng.NormFloat64(), 20 + noise*rng.NormFloat64(), 20 + noise*rng.NormFloat64()})
	}
	return log
}

func TestGapsAreFilledAndOutliersMarked(t *testing.T) {
	log, nan := steadyRooms(30, 0.1), math.NaN()
	status, outliers := slices.Repeat([]string{"ok"}, 30), make([]string, 30)
	for k, word := range map[int]string{0: "extrapolated", 10: "filled", 11: "filled", 28: "extrapolated", 29: "extrapolated"} {
		log.Y[k], status[k] = []float64{nan, nan, nan}, word
	}
	log.Y[5][0] = nan
	log.Y[11][1], outliers[11] = 85, "b"
	log.Y[20][0], log.Y[20][2], outliers[20] = 0, -999, "a both"

	result := must(NewJob(parse(twoRooms)).Run(t.Context(), log, unwatched))
	table := tableOf(t, result)
	if !slices.Equal(table["status"], status) || !slices.Equal(table["outliers"], outliers) || table["tick"][0] != "1" {
		t.Errorf("ticks %q\nstatus %q\noutliers %q", table["tick"], table["status"], table["outliers"])
	}
	for k := range log.Y {
		for _, name := range []string{"shed", "porch"} {
			if value, sd := table.number(name, k), table.number(name+"_sd", k); !(math.Abs(value-20) < 3*sd && sd < 0.1) {
				t.Errorf("tick %d: %s is %v ± %v", k+1, name, value, sd)
			}
		}
	}
	if got := (Results{result}).Summary(); !strings.Contains(got, "missing: 15;") || !strings.Contains(got, "outliers: 3.") {
		t.Errorf("the summary is %q", got)
	}
}

func TestAModelThatDoesNotFitIsNamed(t *testing.T) {
	for _, tt := range []struct {
		noise, gate float64
		want        string
	}{{0.1, 5, ""}, {0.5, 0, "R of the sensors a, b, both is about 2"}, {3, 5, "R of the sensors a, b, both is about 8"}} {
		sc := parse(twoRooms)
		sc.Gate = tt.gate
		got := strings.Join(must(NewJob(sc).RunAll(t.Context(), []Log{steadyRooms(200, tt.noise)}, unwatched)).Warnings(), "\n")
		if !strings.Contains(got, tt.want) || tt.want == "" && got != "" {
			t.Errorf("noise %v: warned %q, want %q", tt.noise, got, tt.want)
		}
	}
}

func TestAnglesAreComparedTheShortWayRound(t *testing.T) {
	sc := parse(`
model: {states: [x, y], A: [[1, 0], [0, 1]], Q: 1e-6, x0: [-5, 0], P0: 0.01}
sensors: [{id: cam, h: ["hypot(x, y)", "atan2(y, x)"], angle: [false, true], R: [1e-4, 1e-4]}]`)
	var log Log
	rng, distance := rand.New(rand.NewPCG(1, 2)), 5.0
	for k := range 50 {
		distance += 1e-3 * rng.NormFloat64()
		log.Y = append(log.Y, []float64{distance + 0.01*rng.NormFloat64(), float64(1-2*(k%2)) * (math.Pi - 0.01)})
	}
	job := NewJob(sc)
	must(0, job.AddPlot([]string{"cam.2"}))
	result := must(job.Run(t.Context(), log, unwatched))
	series := result.Plot().Panels[0].(chart.Lines).Series
	for k := range log.Y {
		if reading, estimate := series[0].Y[k], series[1].Y[k]; math.Abs(math.Abs(estimate)-math.Pi) > 0.01 || math.Abs(reading-estimate) > 0.02 {
			t.Fatalf("tick %d: the reading is drawn at %v, and the estimate at %v", k+1, reading, estimate)
		}
	}
	if warnings := (Results{result}).Warnings(); warnings != nil {
		t.Errorf("warned %q", warnings)
	}
}

func TestPlotPutsReadingsBesideTheirEstimate(t *testing.T) {
	const plotColumns = 1500
	const ticks, spike, bump = 10 * plotColumns, 7003, 9004
	log, job := steadyRooms(ticks, 0.05), NewJob(parse(twoRooms))
	log.Y[spike][0], log.Y[bump][0] = 99, 20.4
	must(0, job.AddPlot(nil))
	result := must(job.Run(t.Context(), log, unwatched))
	panels := result.Plot().Panels
	var titles []string
	for _, panel := range panels {
		titles = append(titles, panel.(chart.Lines).Title)
	}
	if !slices.Equal(titles, []string{"shed", "porch", "both"}) || len((Results{result}).Layout().Names) != 2 {
		t.Fatalf("the panels are %q, and the table has %q", titles, Results{result}.Layout().Names)
	}
	series := panels[0].(chart.Lines).Series
	readings, estimate, outliers := series[0], series[1], series[2]
	if len(readings.Y) > 3*plotColumns || slices.Max(readings.Y) != 20.4 || fmt.Sprint(outliers.X, outliers.Y) != "[7003] [99]" {
		t.Errorf("%d readings up to %v, and outliers %v at %v", len(readings.Y), slices.Max(readings.Y), outliers.Y, outliers.X)
	}
	table := tableOf(t, result)
	for i, k := range estimate.X {
		if want := table.number("shed", int(k)) + 2*table.number("shed_sd", int(k)); math.Abs(estimate.High[i]-want) > 1e-12 {
			t.Fatalf("the band at %v ends at %v, want %v", k, estimate.High[i], want)
		}
	}
}

func TestAnInterruptStopsIt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := NewJob(parse(twoRooms)).Run(ctx, steadyRooms(10, 0.1), unwatched); !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v, want the context's", err)
	}
}
