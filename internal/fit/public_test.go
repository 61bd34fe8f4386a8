package fit

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/internal/table"
)

func publicLog(t *testing.T, name string, opt table.Options) *table.Log {
	t.Helper()
	path := filepath.Join("..", "..", "..", "shared", "data", name)
	if _, err := os.Stat(path); err != nil || testing.Short() {
		t.Skip("needs the public logs, and a few seconds")
	}
	return must(table.Read(path, opt))
}

func TestIrishWindBeatsRepeating(t *testing.T) {
	log := publicLog(t, "irish-wind.dat", table.Options{Time: []string{"1-3"}})
	half := len(log.Rows) / 2
	result, sc := fitted(t, &table.Log{IDs: log.IDs, Rows: log.Rows[:half]}, Options{})
	predicted, _ := filterOutputs(sc.Network, log.Rows)
	ours := math.Sqrt(meanSquareError(predicted, log.Rows, half))
	repeating := math.Sqrt(meanSquareError(log.Rows[:len(log.Rows)-1], log.Rows[1:], half-1))
	t.Logf("%v: RMS error %.3f knots, against %.3f (%s)", result.Chosen.Shape, ours, repeating, change(ours, repeating))
	if len(log.Rows) != 6574 || ours > 0.9*repeating {
		t.Errorf("want 6574 days (got %d), and an error at least 10%% lower", len(log.Rows))
	}
}

// faults marks the readings more than 3 °C below their mote's median over the
// quarter of an hour around them.
func faults(readings [][]float64) (faulty [][]bool, usual [][]float64) {
	for t, row := range readings {
		faulty, usual = append(faulty, make([]bool, len(row))), append(usual, make([]float64, len(row)))
		for i, v := range row {
			var around []float64
			for _, other := range readings[max(0, t-15):min(len(readings), t+16)] {
				around = append(around, other[i])
			}
			usual[t][i] = quantile(around, 0.5)
			faulty[t][i] = v < usual[t][i]-3
		}
	}
	return faulty, usual
}

// The gate here is the plainest: a rejected reading is missing, so the
// threshold widens only as the filter's own variance grows.
func TestIntelLabFaultsAreGated(t *testing.T) {
	result, sc := fitted(t, publicLog(t, "intel-lab.csv", table.Options{}), Options{})
	day2 := publicLog(t, "intel-lab-day2.csv", table.Options{}).Rows
	faulty, usual := faults(day2)
	f, streaks := newTextbook(sc.Network), make([]int, len(sc.Network.Sensors))
	var found, passed, falseAlarms, longest int
	var pull float64
	for k, row := range day2 {
		f.predict()
		y, spread := slices.Clone(row), f.innovationCovariance()
		for i, expected := range f.outputs() {
			switch rejected := math.Abs(y[i]-expected) > sc.Gate*math.Sqrt(spread.At(i, i)); {
			case rejected && faulty[k][i]:
				y[i], found = math.NaN(), found+1
			case rejected:
				y[i], falseAlarms, streaks[i] = math.NaN(), falseAlarms+1, streaks[i]+1
				longest = max(longest, streaks[i])
			case faulty[k][i]:
				passed++
			default:
				streaks[i] = 0
			}
		}
		f.update(y)
		for i, estimate := range f.outputs() {
			if faulty[k][i] {
				pull = max(pull, math.Abs(estimate-usual[k][i]))
			}
		}
	}
	t.Logf("%v, gate %v: %d faults rejected and %d passed, estimates there within %.2f °C; %d other readings rejected, at most %d in a row",
		result.Chosen.Shape, sc.Gate, found, passed, pull, falseAlarms, longest)
	if found == 0 || passed > 0 || pull > 1 || longest > 5 {
		t.Error("want every fault rejected, estimates within 1 °C, and no mote out for over 5 ticks")
	}
}
