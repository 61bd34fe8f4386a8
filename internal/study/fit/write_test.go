package fit

import (
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

func TestWordsForOneSensorAndALogWithNoName(t *testing.T) {
	log := knownLog(knownFactors, 60)
	log.IDs = log.IDs[:1]
	result, _ := fitted(t, log, Options{Family: Walk})
	if text := string(result.Scenario(Heading{Name: "test"})); !strings.HasPrefix(text, "# Fitted by kalmesh fit to a log: 1 sensor, 60 ticks.\n") {
		t.Errorf("the scenario is\n%s", text)
	}
	if text := result.Report(); !strings.HasPrefix(text, "1 sensor, 60 ticks;") {
		t.Errorf("the report is\n%s", text)
	}
}

// Far from 0, in unlike units, and on a ramp much steeper than the noise.
func TestOutputsFollowTheSensorsFromTheFirstTick(t *testing.T) {
	log := knownLog(knownFactors, 200)
	log.Units = []string{"°C", "%", "", "m/s", "#"}
	units := []float64{1, 0.1, 1, 30, 1}
	for k, row := range log.Rows {
		floats.AddConst(1e5+40*float64(k), row)
		floats.Mul(row, units)
	}
	for _, family := range []Family{Walk, VAR, Factors, Auto} {
		_, sc := fitted(t, log, Options{Family: family})
		f := newTextbook(sc.Network)
		for k, y := range log.Rows[:5] {
			f.predict()
			for i, expected := range f.outputs() {
				variance := linalg.Sandwich(f.c, f.p).At(i, i) + f.r.At(i, i)
				if miss := math.Abs(y[i]-expected) / math.Sqrt(variance); miss > sc.Gate {
					t.Errorf("%s, tick %d: the reading of %s is %.3g standard deviations out", family, k+1, log.IDs[i], miss)
				}
			}
			f.update(y)
			for i, output := range sc.Outputs {
				value := floats.Dot(output.C, f.x.RawMatrix().Data) + output.Offset
				if output.Name != log.IDs[i] || output.Unit != log.Units[i] || math.Abs(value-y[i]) > 6*units[i] {
					t.Errorf("%s, tick %d: %s is %v %s, where %s reads %v", family, k+1, output.Name, value, output.Unit, log.IDs[i], y[i])
				}
			}
		}
		if len(sc.Outputs) != len(log.IDs) {
			t.Errorf("%s: %d outputs", family, len(sc.Outputs))
		}
	}
}
