package release

import (
	"encoding/csv"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

// tolerance is relative for numbers beyond ±1, and absolute within.
const tolerance = 1e-6

func agree(got, want float64) bool { return math.Abs(got-want) <= tolerance*max(1, math.Abs(want)) }

func TestEstimatesOfTheExamples(t *testing.T) {
	for _, name := range []string{"ring4", "pendulum", "track9", "track16", "ranges"} {
		t.Run(name, func(t *testing.T) { holdExample(t, name) })
	}
}

func holdExample(t *testing.T, name string) {
	ticks := 300
	if name == "ring4" {
		ticks = 80 // its state grows, and later on so does the rounding of the other, past the tolerance
	}
	for _, loss := range []string{"0", "0.1"} {
		t.Run("loss "+loss, func(t *testing.T) {
			rows := parseEstimates(t, runToFile(t, name, "--ticks", strconv.Itoa(ticks), "--loss", loss))
			holdRows(t, fmt.Sprintf("estimates/%s-loss-%s.csv", name, loss), append(atTicks(rows, 1, 10, ticks), signedSums(rows)...))
		})
	}
}

// runToFile returns the estimates file of a kalmesh run.
func runToFile(t *testing.T, args ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "estimates.csv")
	output(t, append([]string{"run", "--out", path}, args...)...)
	return readFile(t, path)
}

// row is one line of an estimates file.
type row struct {
	tick   string
	stream string // source,kind
	values []float64
}

func parseEstimates(t *testing.T, file string) []row {
	t.Helper()
	reader := csv.NewReader(strings.NewReader(file))
	reader.FieldsPerRecord = -1
	records, err := reader.ReadAll()
	natstest.Must(t, err)
	var rows []row
	for _, record := range records[1:] {
		r := row{tick: record[0], stream: record[1] + "," + record[2]}
		for _, cell := range record[3:] {
			value, err := strconv.ParseFloat(cell, 64)
			natstest.Must(t, err)
			r.values = append(r.values, value)
		}
		rows = append(rows, r)
	}
	return rows
}

func atTicks(rows []row, ticks ...int) []row {
	return slices.DeleteFunc(slices.Clone(rows), func(r row) bool {
		tick, _ := strconv.Atoi(r.tick) // 0 is no tick
		return !slices.Contains(ticks, tick)
	})
}

// signedSums has a row for each stream, with the tick "all": the sum of its n
// numbers under fixed random signs, over √n. That moves by about the RMS of the
// changes to the numbers, so it holds every tick, and no reading can be had from it.
func signedSums(rows []row) []row {
	streams := map[string][]float64{}
	for _, r := range rows {
		streams[r.stream] = append(streams[r.stream], r.values...)
	}
	var sums []row
	for _, stream := range slices.Sorted(maps.Keys(streams)) {
		signs, sum := rand.NewPCG(1, 1), 0.0
		for _, value := range streams[stream] {
			if signs.Uint64()&1 == 1 {
				value = -value
			}
			sum += value
		}
		sums = append(sums, row{"all", stream, []float64{sum / math.Sqrt(float64(len(streams[stream])))}})
	}
	return sums
}

// holdRows compares rows with those that the release gave.
func holdRows(t *testing.T, name string, rows []row) {
	t.Helper()
	compareRows(t, rows, parseEstimates(t, storedOnce(t, name, func() string {
		var file strings.Builder
		file.WriteString("tick,source,kind,values")
		for _, r := range rows {
			fmt.Fprintf(&file, "\n%s,%s", r.tick, r.stream)
			for _, value := range r.values {
				fmt.Fprintf(&file, ",%.12g", value)
			}
		}
		return file.String() + "\n"
	})))
}

func compareRows(t *testing.T, got, want []row) {
	t.Helper()
	if len(got) != len(want) || len(want) == 0 {
		t.Fatalf("got %d rows, and the release gave %d", len(got), len(want))
	}
	for i, w := range want {
		if g := got[i]; g.tick != w.tick || g.stream != w.stream || !slices.EqualFunc(g.values, w.values, agree) {
			t.Fatalf("the first row that differs is\n%v\nwhere the release gave\n%v", g, w)
		}
	}
}
