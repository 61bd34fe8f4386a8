package dashboard

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/internal/live/series"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func loaded(t *testing.T, text string) *scenario.Scenario {
	t.Helper()
	path := filepath.Join(t.TempDir(), "s.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	sc, err := scenario.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

const yard = `
model: {states: [t, x, y], A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], Q: 1, x0: [20, 5400000, 3]}
sensors:
  - {id: celsius, C: [1, 0, 0], R: 1}
  - {id: fahrenheit, C: [1.8, 0, 0], offset: 32, R: 1}
  - {id: gps, C: [[0, 1, 0], [0, 0, 1]], R: 1}
  - {id: radar, h: "hypot(x - 5399990, y)", R: 1}
  - {id: other, h: "hypot(x - 5399990, y - 1)", R: 1}
  - {id: relay}
links: path
outputs:
  - {name: air, C: [1, 0, 0], unit: °C}
  - {name: east, C: [0, 1, 0], unit: m}
  - {name: range, h: "sqrt((x - 5399990)^2 + y^2)", unit: m}
`

func TestEachChartHasTheSensorsThatReadItsOutput(t *testing.T) {
	panels := layOut(loaded(t, yard))
	var got strings.Builder
	for _, p := range panels {
		got.WriteString("\n" + p.name + ":")
		for _, r := range p.rows {
			if got.WriteString(" " + r.label()); r.converted() {
				fmt.Fprintf(&got, "(212 is %.4g)", 212*r.scale+r.shift)
			}
		}
	}
	const want = `
air: celsius fahrenheit(212 is 100)
east: gps.1
range: radar
gps.2: gps.2
other: other`
	if got.String() != want {
		t.Errorf("got%s\nwant%s", &got, want)
	}
	if units := fmt.Sprint(unitsOf(panels)); units != "map[celsius:°C fahrenheit: other: radar:m]" {
		t.Errorf("the units are %s", units)
	}
}

func TestThePastComesInTheOutputsUnit(t *testing.T) {
	at := []series.Bucket{{Time: time.UnixMilli(9000), Mean: 50, Low: 32, High: 212, SD: 2}}
	kept := map[series.Key][]series.Bucket{
		{Kind: series.Estimate, Name: "air"}:                      at,
		{Kind: series.Reading, Name: "fahrenheit", Part: "1"}:     at,
		{Kind: series.Fault, Name: "fahrenheit", Part: "stuck"}:   at,
		{Kind: series.Status, Name: "degraded", Part: "unseen"}:   at,
		{Kind: series.Status, Name: "converging", Part: "misfit"}: at,
	}
	handler := New(Config{Snapshot: showing(monitor.Snapshot{}), Scenario: loaded(t, yard), Past: func(_ context.Context, q series.Query) (series.Range, error) {
		past := series.Range{Series: map[series.Key][]series.Bucket{}}
		for key, buckets := range kept {
			if q.Wants(key) && q.From.UnixMilli() == 8000 && q.To.UnixMilli() == 10000 {
				past.Series[key] = buckets
			}
		}
		return past, nil
	}})
	var got pastFrame
	if err := json.Unmarshal(answer(handler, localRequest(t, http.MethodGet, "/api/past?seconds=2&to=10000&find=FAHR", "")).Body.Bytes(), &got); err != nil {
		t.Fatal(err)
	}
	reading := got.Panels[0].Readings[1]
	summed := fmt.Sprintf("%d of %d, %v, %.0f to %.0f, %v %v", got.Found, got.Total, got.Panels[0].Estimate.SD, reading.Mean, reading.High, reading.Faults, got.Doubts)
	if want := "1 of 5, [2], [10] to [100], [{stuck [9000]}] [{converging [9000]}]"; summed != want {
		t.Errorf("got  %s\nwant %s", summed, want)
	}
	for _, query := range []string{"", "seconds=0", "seconds=1e9", "seconds=99999999999", "seconds=1&to=now", "seconds=1&to=-1"} {
		if w := answer(handler, localRequest(t, http.MethodGet, "/api/past?"+query, "")); w.Code != http.StatusBadRequest {
			t.Errorf("%q: status %d", query, w.Code)
		}
	}
}
