//go:build interop

package kalmesh

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/cli"
)

// tour is a figure of eight through a room of 8 m by 6 m, at a time in seconds.
func tour(t float64) (x, y, heading float64) {
	const rate = 0.2
	return 4 + 3.3*math.Sin(rate*t), 3 + 2.3*math.Sin(2*rate*t), math.Atan2(4.6*math.Cos(2*rate*t), 3.3*math.Cos(rate*t))
}

// recipe makes the log of a documented scenario from plain geometry.
type recipe struct {
	header string
	step   float64
	// at gives the readings at a time, and the true values of the table's columns.
	at func(t float64, noise func(sd float64) float64) (readings []float64, truth map[string]float64)
	// most is the largest RMS error of each of those, over the second half.
	most map[string]float64
}

var recipes = map[string]recipe{
	"odometry": {"a1,a2,a3,travel,turn", 0.1, func(t float64, noise func(float64) float64) ([]float64, map[string]float64) {
		x, y, yaw := tour(t)
		x0, y0, yaw0 := tour(t - 0.1)
		return []float64{
			math.Hypot(x, y) + noise(0.1), math.Hypot(x-8, y) + noise(0.1), math.Hypot(x-4, y-6) + noise(0.1),
			math.Hypot(x-x0, y-y0) + noise(0.005), math.Remainder(yaw-yaw0, 2*math.Pi) + noise(0.005),
		}, map[string]float64{"x": x, "y": y, "yaw": yaw}
	}, map[string]float64{"x": 0.04, "y": 0.04, "yaw": 0.04}},

	"gps": {"gps.1,gps.2,course", 1, func(t float64, noise func(float64) float64) ([]float64, map[string]float64) {
		const radius, earth, degrees = 400, 6371000, 180 / math.Pi // a circle, clockwise at 4 m/s
		turned := t / 100
		lat := 46.2 + radius*math.Cos(turned)/earth*degrees
		parallel := earth * math.Cos(lat/degrees)
		lon := 7.3 + radius*math.Sin(turned)/parallel*degrees
		return []float64{lat + noise(3)/earth*degrees, lon + noise(3)/parallel*degrees, math.Mod(turned*degrees+90+noise(5), 360)},
			map[string]float64{"lat": lat, "lon": lon, "speed": 4}
	}, map[string]float64{"lat": 1.8 / 111195, "lon": 1.8 / 76963, "speed": 0.4}},

	"tdoa": {"a2,a3,a4", 0.1, func(t float64, noise func(float64) float64) ([]float64, map[string]float64) {
		x, y, _ := tour(t)
		heard := func(ax, ay float64) float64 { return math.Hypot(x-ax, y-ay)/299792458*1e9 + noise(0.3) }
		first := heard(0, 0)
		return []float64{heard(8, 0) - first, heard(8, 6) - first, heard(0, 6) - first}, map[string]float64{"x": x, "y": y}
	}, map[string]float64{"x": 0.06, "y": 0.07}},

	"survey": {"a1,a2,a3,a4", 0.1, func(t float64, noise func(float64) float64) ([]float64, map[string]float64) {
		x, y, _ := tour(t)
		to := func(ax, ay float64) float64 { return math.Hypot(x-ax, y-ay) + noise(0.05) }
		return []float64{to(0, 0), to(8.6, 0), to(7.5, 6.7), to(0.6, 5.5)}, map[string]float64{"x2": 8.6, "x3": 7.5, "y3": 6.7, "x4": 0.6, "y4": 5.5}
	}, map[string]float64{"x2": 0.04, "x3": 0.04, "y3": 0.04, "x4": 0.04, "y4": 0.04}},
}

func TestTheDocumentedRecipesWork(t *testing.T) {
	const ticks = 600
	page := contents(t, filepath.Join("..", "..", "..", "docs", "guides", "recipes.md"))
	blocks := regexp.MustCompile("(?s)```yaml\n(name: (\\w+)\n.*?)```").FindAllStringSubmatch(string(page), -1)
	if len(blocks) != len(recipes) {
		t.Fatalf("the page has %d recipes", len(blocks))
	}
	for _, block := range blocks {
		t.Run(block[2], func(t *testing.T) {
			r, rng, dir := recipes[block[2]], rand.New(rand.NewPCG(1, 2)), t.TempDir()
			log := "time (s)," + r.header
			var truths []map[string]float64
			for k := range ticks {
				readings, truth := r.at(float64(k)*r.step, func(sd float64) float64 { return sd * rng.NormFloat64() })
				log += fmt.Sprintf("\n%.1f,%s", float64(k)*r.step, strings.ReplaceAll(strings.Trim(fmt.Sprint(readings), "[]"), " ", ","))
				truths = append(truths, truth)
			}
			scenario, readings, table := filepath.Join(dir, "recipe.yaml"), filepath.Join(dir, "log.csv"), filepath.Join(dir, "table.csv")
			if err := errors.Join(os.WriteFile(scenario, []byte(block[1]), 0o600), os.WriteFile(readings, []byte(log), 0o600)); err != nil {
				t.Fatal(err)
			}
			calibrated := filepath.Join(dir, "calibrated.yaml")
			if code, _, stderr := runPiped(t, "", "calibrate", scenario, "--measurements", readings, "-o", calibrated); code != cli.ExitOK {
				t.Fatalf("calibrate: exit %d: %s", code, stderr)
			}
			for command, args := range map[string][]string{"run": {scenario, "--table", table}, "smooth": {calibrated, "-o", table}} {
				if code, _, stderr := runPiped(t, "", append([]string{command, "--measurements", readings}, args...)...); code != cli.ExitOK || strings.Contains(stderr, "fault") {
					t.Fatalf("%s: exit %d: %s", command, code, stderr)
				}
				rows := cells(t, string(contents(t, table)))
				for name, most := range r.most {
					miss, sd := errorsOf(rows, name, truths)
					if !(miss <= most && miss <= 3*sd) {
						t.Errorf("%s: %s is %.3g off, with an sd of %.3g; want at most %.3g, and 3 sd", command, name, miss, sd, most)
					}
				}
			}
		})
	}
}

// errorsOf gives the RMS of a column's error and of its sd, over the second half of a table.
func errorsOf(table [][]string, name string, truths []map[string]float64) (miss, sd float64) {
	column, half := slices.Index(table[0], name), len(truths)/2
	for k := half; k < len(truths); k++ {
		value, _ := strconv.ParseFloat(table[k+1][column], 64)
		deviation, _ := strconv.ParseFloat(table[k+1][column+1], 64)
		if value -= truths[k][name]; name == "yaw" {
			value = math.Remainder(value, 2*math.Pi)
		}
		miss, sd = miss+value*value/float64(half), sd+deviation*deviation/float64(half)
	}
	return math.Sqrt(miss), math.Sqrt(sd)
}
