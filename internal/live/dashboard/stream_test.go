package dashboard

import (
	"bufio"
	"encoding/json"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// A stream that outlived its client would show up here.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// streamed returns the first events of a real server's stream, and hangs up.
func streamed(t *testing.T, snapshot func() monitor.Snapshot, count int) []string {
	t.Helper()
	server := httptest.NewServer(New(Config{Snapshot: snapshot, Interval: time.Millisecond}))
	defer server.Close()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+"/api/stream", nil)
	if err != nil {
		t.Fatal(err)
	}
	response, err := server.Client().Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	if got := response.Header.Get("Content-Type"); got != "text/event-stream" {
		t.Fatalf("the stream is %q", got)
	}

	lines := bufio.NewScanner(response.Body)
	events := make([]string, count)
	for i := range events {
		lines.Scan()
		data, isData := strings.CutPrefix(lines.Text(), "data: ")
		if !isData || !lines.Scan() || lines.Text() != "" {
			t.Fatalf("event %d is not one data line and a blank one: %q, %v", i, data, lines.Err())
		}
		events[i] = data
	}
	return events
}

func decoded(t *testing.T, data string) frame {
	t.Helper()
	var f frame
	if err := json.Unmarshal([]byte(data), &f); err != nil {
		t.Fatalf("%v in %s", err, data)
	}
	return f
}

func TestStreamFollowsTheSnapshots(t *testing.T) {
	var tick atomic.Int64
	for i, data := range streamed(t, func() monitor.Snapshot { return monitor.Snapshot{Tick: tick.Add(1)} }, 5) {
		if got := decoded(t, data).Tick; got != int64(i+1) {
			t.Errorf("event %d has tick %d", i, got)
		}
	}
}

func TestFrameSpellsEveryFieldAndNoNaN(t *testing.T) {
	nan, inf := math.NaN(), math.Inf(1)
	snapshot := monitor.Snapshot{
		Scenario: "pair", States: []string{"x", "v"}, Period: 100 * time.Millisecond, Tick: 7,
		Outputs: []monitor.Output{{Name: "t", Unit: "K"}}, TruthOutputs: []float64{nan}, Plane: []int{0, 1},
		Time: time.UnixMilli(700), Wall: true, Silence: 4 * time.Second, Stopped: true,
		Truth:   []float64{5400000.123456789, -inf},
		Central: monitor.Estimate{X: []float64{1, 2}, Var: []float64{3, 1e-300}, MSE: nan, PredictedMSE: 4, CovXY: -1, Outputs: []float64{2}, OutputsVar: []float64{inf}},
		Nodes: []monitor.Node{{
			ID: "a", Position: []float64{0, nan}, Relay: true, Status: monitor.Degraded, Reason: "alone", Epoch: 2, Tick: 6, Outliers: 9, Method: "forward",
			Estimate: monitor.Estimate{X: []float64{nan, 5}, Var: []float64{inf, 6}, MSE: 8, PredictedMSE: inf},
		}},
		Links:  []monitor.Link{{A: "a", B: "b", Delivery: nan, InFormation: true}},
		Events: []monitor.Event{{Tick: 3, Time: time.UnixMilli(1500), Kind: monitor.EventLeave, Text: "b left"}},
	}
	want := `{"scenario":"pair","states":["x","v"],"period":0.1,"tick":7,"truth":[5.400000123456789e+06,null],` +
		`"central":{"x":[1,2],"var":[3,1e-300],"mse":null,"predicted":4,"covXY":-1,"outputs":[2],"outputsVar":[null]},` +
		`"nodes":[{"id":"a","position":[0,null],"relay":true,"status":"degraded","reason":"alone","epoch":2,"tick":6,` +
		`"outliers":9,"x":[null,5],"var":[null,6],"mse":8,"predicted":null,"covXY":0,"outputs":null,"outputsVar":null,"method":"forward","device":null}],` +
		`"links":[{"a":"a","b":"b","delivery":null,"inFormation":true}],` +
		`"events":[{"tick":3,"time":1500,"kind":"leave","text":"b left"}],"control":null,` +
		`"outputs":[{"name":"t","unit":"K"}],"truthOutputs":[null],"plane":[0,1],"time":700,"wall":true,"silence":4,"stopped":true}`
	if got := streamed(t, showing(snapshot), 1)[0]; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestEmptySnapshotHasListsAndNoTruth(t *testing.T) {
	handler, _ := controlled()
	got := answer(handler, localRequest(t, http.MethodGet, "/api/snapshot", "")).Body.String()
	for _, want := range []string{`"truth":null`, `"states":[]`, `"nodes":[]`, `"links":[]`, `"events":[]`, `"stopped":[]`, `"cut":[]`} {
		if !strings.Contains(got, want) {
			t.Errorf("no %s in %s", want, got)
		}
	}
}

func TestUsersTextArrivesWholeAndInert(t *testing.T) {
	const text = "</script><b>°C & \"x\"\r\n\ndata: {}\n\n\u2028"
	data := streamed(t, showing(monitor.Snapshot{
		Scenario: text, States: []string{text},
		Nodes:  []monitor.Node{{ID: text, Reason: text}},
		Events: []monitor.Event{{Text: text}},
	}), 2)[1]
	if strings.ContainsAny(data, "<>\r") {
		t.Errorf("markup or a line end in %s", data)
	}
	f := decoded(t, data)
	for _, got := range []string{f.Scenario, f.States[0], f.Nodes[0].ID, f.Nodes[0].Reason, f.Events[0].Text} {
		if got != text {
			t.Errorf("got %q, want %q", got, text)
		}
	}
}

func TestOnlyTheLatestEventsAreSent(t *testing.T) {
	events := make([]monitor.Event, 1000)
	for i := range events {
		events[i].Tick = int64(i + 1)
	}
	got := newFrame(monitor.Snapshot{Events: events}).Events
	if len(got) != maxEvents || got[len(got)-1].Tick != 1000 {
		t.Errorf("%d events, the last at tick %d", len(got), got[len(got)-1].Tick)
	}
}

func TestAFrameHasTheDoubtsAndEachSensorsHealth(t *testing.T) {
	doubts := monitor.Doubts{Cause: "unseen", Faulty: []wire.Fault{{Sensor: "a", Kind: "stuck"}}, Unseen: []string{"attic"}}
	got := streamed(t, showing(monitor.Snapshot{
		CentralStatus: monitor.Degraded, Central: monitor.Estimate{Doubts: doubts},
		Nodes: []monitor.Node{{ID: "a", Fault: "stuck", Noise: monitor.Noise{SD: []float64{0.3, math.NaN()}}}},
	}), 1)[0]
	for _, want := range []string{`"cause":"unseen","faulty":{"a":"stuck"},"unseen":["attic"]`, `"fault":"stuck","noise":[0.3,null]`, `"status":"degraded"`} {
		if !strings.Contains(got, want) {
			t.Errorf("no %s in %s", want, got)
		}
	}
}
