package fit

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// These tests take public logs through the built commands and the live network.
func TestMain(m *testing.M) { proctest.Main(m) }

func publicLog(t *testing.T, name string) (path string, lines []string) {
	t.Helper()
	path = filepath.Join(proctest.Root(t), "..", "shared", "data", name)
	text, err := os.ReadFile(path)
	if err != nil || testing.Short() {
		t.Skip("needs the public logs, and a few seconds")
	}
	return path, slices.Collect(strings.Lines(string(text)))
}

func fitCommand(t *testing.T, args ...string) (path string, sc *scenario.Scenario) {
	path = filepath.Join(t.TempDir(), "fitted.yaml")
	proctest.Start(t, "kalmesh", append([]string{"fit", "-o", path}, args...)...).Succeed()
	return path, must(scenario.Load(path))
}

// recorded reads the estimates in a file from --out, by source.
func recorded(path string) map[string][][]float64 {
	estimates := map[string][][]float64{}
	for _, row := range must(csv.NewReader(strings.NewReader(string(must(os.ReadFile(path))))).ReadAll()) {
		if row[2] == "estimate" {
			var x []float64
			for _, cell := range row[3:] {
				x = append(x, must(strconv.ParseFloat(cell, 64)))
			}
			estimates[row[1]] = append(estimates[row[1]], x)
		}
	}
	return estimates
}

// expected is the readings at the state x, or one tick later.
func expected(net estimator.Network, x []float64, ahead bool) []float64 {
	f := newTextbook(net)
	if f.x = mat.NewDense(len(x), 1, x); ahead {
		f.x = linalg.Mul(net.A, f.x)
	}
	return f.outputs()
}

func TestIrishWindBeatsRepeating(t *testing.T) {
	path, lines := publicLog(t, "irish-wind.dat")
	flags := []string{"--time", "1-3", "--names", "RPT,VAL,ROS,KIL,SHA,BIR,DUB,CLA,MUL,CLO,BEL,MAL"}
	half, out := len(lines)/2, filepath.Join(t.TempDir(), "out.csv")
	file, sc := fitCommand(t, append(flags, natstest.File(t, strings.Join(lines[:half], "")))...)
	proctest.Start(t, "kalmesh", append([]string{"run", file, "--measurements", path, "--out", out}, flags...)...).Succeed()

	wind, estimates := must(sensorlog.Read(path, sensorlog.Options{Time: []string{"1-3"}})).Rows, recorded(out)
	rmsError := func(predicted [][]float64) float64 { return math.Sqrt(meanSquareError(predicted, wind[half:], 0)) }
	repeating := rmsError(wind[half-1 : len(wind)-1])
	if len(wind) != 6574 || len(estimates) != 13 {
		t.Fatalf("%d days and %d sources; want 6574, and 12 nodes and the observer", len(wind), len(estimates))
	}
	predictions := map[string][][]float64{}
	var byNode []float64
	for source, states := range estimates {
		for _, x := range states[half-1 : len(wind)-1] {
			predictions[source] = append(predictions[source], expected(sc.Network, x, true))
		}
		if source != "observer" {
			byNode = append(byNode, rmsError(predictions[source]))
		}
	}
	// Like repeating, this asks of each station only its own next reading.
	own := make([][]float64, len(wind)-half)
	for k := range own {
		for i, s := range sc.Network.Sensors {
			own[k] = append(own[k], predictions[s.ID][k][i])
		}
	}
	central, worst := rmsError(predictions["observer"]), slices.Max(byNode)
	t.Logf("RMS error in knots: repeating %.3f, central %.3f, each node at its own station %.3f, one node at all stations %.3f to %.3f",
		repeating, central, rmsError(own), slices.Min(byNode), worst)
	if !(max(central, rmsError(own)) <= 0.9*repeating && worst < repeating) {
		t.Error("want the first two at least 10% below repeating, and every node below it")
	}
}
