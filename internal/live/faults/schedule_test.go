package faults

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func load(t *testing.T, text string) (Schedule, error) {
	t.Helper()
	sc, err := scenario.Parse([]byte(`
model: {A: 0.5, Q: 1}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: "007", C: 1, R: 1}, {id: relay}]
links: path`), "lab.yaml")
	path := filepath.Join(t.TempDir(), "faults.yaml")
	if err := errors.Join(err, os.WriteFile(path, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
	return Load(path, sc.Network)
}

func TestFaultsComeByTickAndThenAsWritten(t *testing.T) {
	schedule, err := load(t, `
- {tick: 1e2, start: [a, 007], mend: [b, a]}
- tick: 0
  cut: [[a, b], [b, 007]]
  loss: 20%
- {tick: 50, kill: 007, stop: a}
- {tick: 100, mute: b}
- {tick: 7, stick: 007, by: -3, offset: [a, b]}
- {tick: 8, drift: a, by: 1e-2, repair: b}`)
	if err != nil {
		t.Fatal(err)
	}
	for tick, want := range map[int64][]Fault{
		1:   {{Action: Cut, Node: "a", Other: "b"}, {Action: Cut, Node: "b", Other: "007"}, {Action: Loss, Loss: 0.2}},
		2:   nil,
		7:   {{Action: Stick, Node: "007"}, {Action: Offset, Node: "a", By: -3}, {Action: Offset, Node: "b", By: -3}},
		8:   {{Action: Drift, Node: "a", By: 0.01}, {Action: Repair, Node: "b"}},
		50:  {{Action: Kill, Node: "007"}, {Action: Stop, Node: "a"}},
		100: {{Action: Start, Node: "a"}, {Action: Start, Node: "007"}, {Action: Mend, Node: "b", Other: "a"}, {Action: Mute, Node: "b"}},
		101: nil,
	} {
		if got := schedule.At(tick); !slices.Equal(got, want) {
			t.Errorf("tick %d: got %v, want %v", tick, got, want)
		}
	}
}

func TestABadScheduleIsRefusedWithItsLine(t *testing.T) {
	for second, want := range map[string]string{
		"{tick: 5, stop: z}":                   `no node "z"; its nodes are a, b, 007, relay`,
		"{tick: 5, stopp: a}":                  `"stopp"`,
		"{stop: a}":                            "no tick",
		"{tick: 5}":                            "nothing happens",
		"{tick: -5, stop: a}":                  "not a tick",
		"{tick: 2.5, stop: a}":                 "not a tick",
		"{tick: 10s, stop: a}":                 "not a tick",
		"{tick: 500%, stop: a}":                "not a tick",
		"{tick: 5, stop: }":                    "needs a node's id",
		"{tick: 5, stop: []}":                  "needs a node's id",
		"{tick: 5, stop: a, stop: b}":          `duplicate key "stop"`,
		"{tick: 5, cut: a}":                    "two ends",
		"{tick: 5, cut: [a, b, 007]}":          "two ends",
		"{tick: 5, cut: [a, 007]}":             "no link joins a and 007; a is linked to b",
		"{tick: 5, cut: [a, a]}":               "no link",
		"{tick: 5, mend: [a, b]}":              "not cut",
		"{tick: 5, loss: 20}":                  "from 0 to 1",
		"{tick: 5, loss: .nan}":                "not a probability",
		"{tick: 5, mute: relay}":               "no device",
		"{tick: 5, unmute: a}":                 "not muted",
		"{tick: 5, start: b}":                  "b is running",
		"{tick: 15, kill: b}":                  "stopped already",
		"{tick: 5, stick: relay}":              "no device",
		"{tick: 5, stick: [a, a]}":             "that fault already",
		"{tick: 5, stick: a, by: 3}":           "goes only with",
		"{tick: 5, offset: a}":                 "needs a size",
		"{tick: 5, offset: a, by: 0}":          "own unit",
		"{tick: 5, offset: a, by: [1, 2]}":     "not a number",
		"{tick: 5, drift: a, by: 1e300}":       "each tick adds",
		"{tick: 5, noisy: a, by: 0.5}":         "above 1",
		"{tick: 5, noisy: a, drift: b, by: 2}": "cannot share",
		"{tick: 5, repair: a}":                 "no fault to repair",
		"stop a":                               "key: value",
		"{tick: 5, stop: a\n- {tick: 6":        "not valid YAML",
	} {
		_, err := load(t, "- {tick: 10, stop: b}\n- "+second+"\n")
		if err == nil || !strings.Contains(err.Error(), "faults.yaml:2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want line 2 and %s", second, err, want)
		}
	}
}
