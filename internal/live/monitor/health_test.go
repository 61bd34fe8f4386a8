package monitor

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// troubled is a tick on which a is stuck, v is unseen, and b and the central filter are degraded.
func (h *home) troubled() *actor.Frame {
	f := h.tick()
	faulty := []wire.Fault{{Sensor: "a", Kind: "stuck"}}
	f.CentralStatus, f.Central.Reason, f.Central.Cause = wire.Degraded, "readings do not fit", "misfit"
	f.Central.Faulty, f.Central.Unseen = faulty, []string{"v"}
	b := f.Nodes[1].Estimate
	b.Status, b.Reason, b.Cause, b.Faulty = wire.Degraded, "readings do not fit", "misfit", []wire.Fault{{Sensor: "a", Kind: "drift"}}
	return f
}

func TestEachChangeOfHealthIsOneEvent(t *testing.T) {
	h := newHome()
	healthy := func() *actor.Frame {
		f := h.tick()
		f.CentralStatus = wire.OK
		return f
	}
	converging := func() *actor.Frame {
		f := healthy()
		f.Nodes[0].Estimate.Status, f.Nodes[1].Estimate.Status = wire.Converging, wire.Converging
		return f
	}
	selfAccused := func() *actor.Frame {
		f := healthy()
		f.Nodes[1].Estimate.Faulty = []wire.Fault{{Sensor: "a", Kind: "noisy"}, {Sensor: "b", Kind: "offset"}}
		return f
	}
	for i, step := range []struct {
		frame func() *actor.Frame
		want  []string
	}{
		{converging, nil},
		{healthy, []string{"nodes a and b are ok"}},
		{h.troubled, []string{"no reading shows v", "the central filter and node b are degraded: readings do not fit", "sensor a is stuck"}},
		{h.troubled, nil},
		{healthy, []string{"readings show v", "the central filter and node b have recovered", "sensor a has recovered"}},
		{selfAccused, []string{"sensor b has an offset"}},
		{converging, []string{"nodes a and b are converging", "sensor b has recovered"}},
	} {
		h.at = h.at.Add(5 * time.Minute)
		var got []string
		for _, event := range h.Observe(step.frame()).Events {
			got = append(got, event.Text)
		}
		if !slices.Equal(got, step.want) {
			t.Errorf("step %d: got %q, want %q", i, got, step.want)
		}
	}
	if events := h.Snapshot().Events; len(events) != 10 {
		t.Errorf("the timeline has %d events", len(events))
	}
}

func TestFaultsCausesAndTheUnseenAreShownEverywhere(t *testing.T) {
	h := newHome()
	h.Observe(h.troubled())
	wantRows(t, h.Snapshot().Table(30), "sensor a is stuck", "no reading shows v", "central: readings do not fit")
	wantRows(t, h.Summary().Text(), "sensor a is stuck", "no reading shows v", "not ok (misfit): the central filter and node b")
	wantRows(t, h.metrics(t), `sensor_faulty{kind="stuck",node="a"} 1`, `unseen{name="v"} 1`, "central_ok 0",
		`central_cause{cause="misfit"} 1`, `node_cause{cause="misfit",node="b"} 1`)
	text, err := json.Marshal(h.Summary())
	if want := `"cause":"misfit"}],"cause":"misfit","faulty":{"a":"stuck"},"unseen":["v"]}`; err != nil || !strings.HasSuffix(string(text), want) {
		t.Errorf("got %s, %v", text, err)
	}
	for node, want := range map[string]string{"": ",degraded,,a:stuck\n", "b": ",degraded,,a:drift\n", "a": ",ok,,\n"} {
		path := filepath.Join(t.TempDir(), "table.csv")
		table, err := NewTableRecorder(path, h.scenario, node, nil)
		if err != nil {
			t.Fatal(err)
		}
		if err := table.Record(h.troubled()); err != nil {
			t.Fatal(err)
		}
		_, err = table.Close(true)
		if text, _ := os.ReadFile(path); err != nil || !strings.HasSuffix(string(text), want) {
			t.Errorf("the table of %q is %q, %v", node, text, err)
		}
	}
}

func TestTheConditionChangesWithHealthAndNotWithValues(t *testing.T) {
	h := newHome()
	h.Observe(h.tick())
	before := h.Snapshot().Condition()
	h.at = h.at.Add(5 * time.Minute)
	f := h.tick()
	f.Central.Outputs[0], f.Nodes[0].Device.Last[0] = 5, 6
	if h.Observe(f); h.Snapshot().Condition() != before {
		t.Error("new values changed it")
	}
	h.at = h.at.Add(5 * time.Minute)
	f = h.tick()
	f.Central.Faulty = []wire.Fault{{Sensor: "a", Kind: "stuck"}}
	if h.Observe(f); h.Snapshot().Condition() == before {
		t.Error("a stuck sensor did not change it")
	}
}

func TestAStatusThatFlapsSweepsNoFaultOffTheTimeline(t *testing.T) {
	m := New(pair(), 0)
	for k := range int64(3 * keptEvents) {
		f := steady(k+1, 1, 1)
		f.Central.Faulty, f.Nodes[1].Estimate.Status = []wire.Fault{{Sensor: "a", Kind: "stuck"}}, []wire.Status{wire.OK, wire.Converging}[k%2]
		m.Observe(f)
	}
	if events := m.Snapshot().Events; len(events) != keptEvents || events[0].Kind != EventFault || events[keptEvents-1].Tick != 3*keptEvents {
		t.Errorf("got %v", events)
	}
}

func TestLearnedNoiseIsInTheMetrics(t *testing.T) {
	h := newHome()
	f := h.tick()
	f.Q, f.Nodes[0].Noise = []float64{4, 9}, []estimator.RowNoise{{R: 0.25, SlowError: estimator.SlowError{Wander: 16}}}
	h.Observe(f)
	wantRows(t, h.metrics(t), `noise_sd{node="a",part="white",row="1"} 0.5`, `noise_sd{node="a",part="wander",row="1"} 4`, `process_noise_sd{state="v"} 3`)
}
