package monitor

import (
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// home has real readings every five minutes, and a clock that the test moves.
type home struct {
	*Monitor
	at time.Time
}

func newHome() *home {
	sc := pair()
	sc.Period, sc.Outputs = 5*time.Minute, []scenario.Output{{Name: "kitchen", Unit: "°C", C: []float64{1, 0}, Offset: 20}}
	sc.Sources = map[string]scenario.Source{"b": {Subject: "porch"}}
	for i := range sc.Network.Sensors {
		sc.Network.Sensors[i].C = mat.NewDense(1, 2, nil)
	}
	h := &home{Monitor: New(sc, 0), at: time.Date(2026, 3, 1, 12, 0, 0, 0, time.Local)}
	h.clock = func() time.Time { return h.at }
	return h
}

// tick has a reading from a, which sends every 10 s, and junk from b.
func (h *home) tick() *actor.Frame {
	f := steady(h.at.Unix()/300, 1, 3)
	f.Truth, f.Central.T = nil, float64(h.at.Unix())
	f.Central.Outputs, f.Central.OutputsVar = []float64{21.2345}, []float64{0.04}
	f.Nodes[0].Estimate.Method, f.Nodes[1].Estimate.Method = "forward", "forward"
	f.Nodes[0].Device = actor.DeviceStats{Subject: "kitchen", Last: []float64{21.5}, At: h.at.Add(-4 * time.Second), Interval: 10 * time.Second}
	f.Nodes[1].Device = actor.DeviceStats{Subject: "porch", Trouble: "\x1b[2J\nis no number"}
	return f
}

func (h *home) metrics(t *testing.T) string {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(h.Monitor)
	w := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
	return strings.ReplaceAll(w.Body.String(), "kalmesh_observer_", "")
}

func TestRealReadingsShowTheOutputsTheMethodAndTheDevices(t *testing.T) {
	h := newHome()
	wantRows(t, h.Snapshot().Table(24), "a: no reading yet on kalmesh.pair.measurement.a", "b: no reading yet on porch")
	h.Observe(h.tick())
	h.at = h.at.Add(4 * time.Minute)
	wantRows(t, h.Snapshot().Table(24),
		"pair, 2026-03-01 12:00:00: real readings, by forwarding", "kitchen °C 21.23 ±0.20",
		"a ok 0.00 sd 21.5 4 min 6.0/min", "b ok 2.00 sd – – –", "b: no reading in the last message on porch: ?[2J?is no number")
	wantRows(t, h.metrics(t), `output{name="kitchen",unit="°C"} 21.2345`, `output_sd{name="kitchen",unit="°C"} 0.2`,
		`node_method{method="forward",node="a"} 1`, `node_method{method="consensus",node="a"} 0`, "tick_age_seconds 240",
		`reading{node="a",row="1"} 21.5`, `reading_age_seconds{node="a"} 244`, `reading_rate{node="a"} 0.1`, `reading_rate{node="b"} 0`)
	for lines := 8; lines < 20; lines++ {
		if table := h.Snapshot().Table(lines); strings.Count(table, "\n") > lines {
			t.Errorf("over %d lines:\n%s", lines, table)
		}
	}
}

func TestStreamsLookStoppedAfterFivePeriodsAndNoSooner(t *testing.T) {
	h := newHome()
	h.Observe(h.tick())
	h.at = h.at.Add(24 * time.Minute)
	if s := h.Snapshot(); s.Stopped || s.Nodes[0].Status != OK || s.Nodes[0].Device.Overdue {
		t.Errorf("within five periods: %+v", s)
	}
	h.at = h.at.Add(2 * time.Minute)
	if s := h.Snapshot(); !s.Stopped || s.Nodes[0].Status != Down || !s.Nodes[0].Device.Overdue {
		t.Errorf("after five periods: %+v", s)
	}
	wantRows(t, h.Snapshot().Table(24), "pair, 2026-03-01 12:00:00: STOPPED, no new tick for 26 min")
	metrics := h.metrics(t)
	if wantRows(t, metrics, `node_up{node="a"} 0`, `node_ok{node="a"} 0`); strings.Contains(metrics, "output{") {
		t.Errorf("a stale output is served:\n%s", metrics)
	}
	if h.Observe(h.tick()); h.Snapshot().Stopped || h.Snapshot().Nodes[0].Status != OK {
		t.Error("a new tick did not end it")
	}
}

func TestNewerNewsOfADeviceReplacesTheFrames(t *testing.T) {
	h := newHome()
	h.Observe(h.tick())
	live := actor.DeviceStats{Subject: "kitchen", Last: []float64{9}, At: h.at.Add(-time.Hour), Interval: time.Second}
	h.FollowDevices(func(int) *actor.DeviceStats { return &live })
	if d := h.Snapshot().Nodes[0].Device; d.Last[0] != 21.5 {
		t.Errorf("older news was shown: %+v", d)
	}
	live.At, h.at = h.at, h.at.Add(time.Minute)
	if d := h.Snapshot().Nodes[0].Device; d.Last[0] != 9 || d.Age != 60 || !d.Overdue {
		t.Errorf("got %+v; want 9, a minute old and overdue", d)
	}
}

func TestHistoryIsBoundedAndBelongsToOneRun(t *testing.T) {
	h := newHome()
	for range 2 * historyLength {
		h.at = h.at.Add(5 * time.Minute)
		h.Observe(h.tick())
	}
	if past := h.History(); len(past) != historyLength || past[historyLength-1].Tick != h.Snapshot().Tick || past[1].Tick != past[0].Tick+1 {
		t.Errorf("got %d snapshots from tick %d", len(past), past[0].Tick)
	}
	h.Observe(steady(1, 1, 1))
	if past := h.History(); len(past) != 1 || past[0].Wall || past[0].TruthOutputs[0] != 20 {
		t.Errorf("after a new run began: %+v", past)
	}
}

func TestANewcomerInAnothersPlaceStartsAfresh(t *testing.T) {
	m := New(pair(), 0)
	for k := range int64(20) {
		f := steady(k+1, 1, 1, 9)
		if k >= 15 {
			f = steady(k+1, 1, 1, 2)
			f.Nodes[2].ID = "late"
		}
		m.Observe(f)
	}
	if s, recent := m.Summary().Nodes[2], m.Snapshot().Nodes[2].MSE; s.ID != "late" || s.MSE != 4 || recent != 4 {
		t.Errorf("got %+v and a recent error of %v; want 4", s, recent)
	}
}

func TestTheSummaryLeavesOutARestartButNotANodeThatStaysLost(t *testing.T) {
	const ticks, restart = 100, 61
	for lost, want := range map[int64]Number{5: 1, startTicks + 1: (9 + 100 + 19) / 29.0} {
		m := New(pair(), ticks)
		for k := int64(1); k <= ticks; k++ {
			f := steady(k, 1, 1)
			if k >= restart && k < restart+lost {
				f = steady(k, 10, 1)
				f.Nodes[0].Estimate.Status = wire.Converging
			}
			if k == restart-1 {
				f.Nodes[0] = actor.NodeView{ID: "a"}
			}
			m.Observe(f)
		}
		if got := m.Summary().Nodes[0].MSE; !near(got, float64(want)) {
			t.Errorf("lost for %d ticks: got %v, want %v", lost, got, want)
		}
	}
}

func TestAChangeOfMethodIsAnEvent(t *testing.T) {
	m := New(pair(), 0)
	for k, method := range []string{"consensus", "consensus", "forward", "forward"} {
		f := steady(int64(k+1), 1, 1)
		f.Central.Method = method
		m.Observe(f)
	}
	if events := m.Snapshot().Events; len(events) != 1 || events[0].Tick != 3 || events[0].Text != "the method is now forward" {
		t.Errorf("got %+v", events)
	}
}

func TestOutliersInLockStepAreCountedFromTheEstimates(t *testing.T) {
	f := steady(1, 1, 1)
	f.Nodes[0].Estimate.Outlier, f.Nodes[1].Outliers = true, 7
	for period, want := range map[time.Duration]uint64{0: 0, time.Second: 7} {
		sc := pair()
		sc.Period = period
		m := New(sc, 0)
		m.Observe(f)
		if nodes := m.Summary().Nodes; nodes[0].Outliers != 1 || nodes[1].Outliers != want {
			t.Errorf("period %v: got %d and %d", period, nodes[0].Outliers, nodes[1].Outliers)
		}
	}
}

func TestAValueKeepsTheDigitsThatItsDeviationAllows(t *testing.T) {
	for want, pair := range map[string][2]float64{
		"5400000.12": {5400000.123, 0.3}, "1700000000.0012": {1.7e9 + 0.00123, 1e-3}, "1235": {1234.6, 500},
		"1.234e-09": {1.2341e-9, 2e-11}, "0.125": {0.125, 0}, "3": {3, math.Inf(1)}, "–": {math.NaN(), 1}, "0e+00": {0, 1e-12},
	} {
		if got := Resolved(pair[0], pair[1]); got != want {
			t.Errorf("%v: got %s, want %s", pair, got, want)
		}
	}
}
