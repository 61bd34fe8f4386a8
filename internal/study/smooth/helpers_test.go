package smooth

import (
	"encoding/csv"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/files/estimatetable"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse(text string) *scenario.Scenario { return must(scenario.Parse([]byte(text), "test")) }

func unwatched(float64) {}

// columns are a table's cells, by header.
type columns map[string][]string

func tableOf(t *testing.T, results ...*Result) columns {
	t.Helper()
	r := Results(results)
	var text strings.Builder
	table := estimatetable.New(&text, r.Layout())
	if err := r.WriteRows(t.Context(), table, unwatched); err != nil {
		t.Fatal(err)
	}
	must(table.Close(true))
	rows, all := must(csv.NewReader(strings.NewReader(text.String())).ReadAll()), columns{}
	for _, row := range rows[1:] {
		for i, name := range rows[0] {
			all[name] = append(all[name], row[i])
		}
	}
	return all
}

func (c columns) number(name string, k int) float64 {
	if c[name][k] == "" {
		return math.NaN()
	}
	return must(strconv.ParseFloat(c[name][k], 64))
}
