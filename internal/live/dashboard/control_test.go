package dashboard

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/live/monitor"
)

// recorder is a Control that notes what it is asked.
type recorder struct {
	calls []string
	state faults.State
}

func (r *recorder) Apply(f faults.Fault) error {
	if strings.HasPrefix(f.Node, "<") {
		return fmt.Errorf("no node is called %s", f.Node)
	}
	r.calls = append(r.calls, strings.Join(strings.Fields(fmt.Sprintln(f.Action, f.Node, f.Other, f.Loss)), " "))
	return nil
}

func (r *recorder) State() faults.State { return r.state }

func controlled(hosts ...string) (http.Handler, *recorder) {
	control := &recorder{}
	return New(Config{Snapshot: showing(monitor.Snapshot{}), Control: control, Hosts: hosts}), control
}

func TestCommandsReachTheControl(t *testing.T) {
	for _, c := range []struct{ path, body, want string }{
		{"node", `{"id": "s1", "running": false}`, "stop s1 0"},
		{"node", `{"id": "s1", "running": true}` + "\n", "start s1 0"},
		{"link", `{"a": "s1", "b": "s2", "cut": true}`, "cut s1 s2 0"},
		{"link", `{"a": "s2", "b": "s1", "cut": false}`, "mend s2 s1 0"},
		{"sensor", `{"id": "s1", "action": "stick"}`, "stick s1 0"},
		{"sensor", `{"id": "s1", "action": "repair"}`, "repair s1 0"},
		{"loss", `{"loss": 0}`, "loss 0"},
		{"loss", `{"loss": 0.25}`, "loss 0.25"},
		{"loss", `{"loss": 1}`, "loss 1"},
	} {
		handler, control := controlled()
		w := answer(handler, localRequest(t, http.MethodPost, "/api/"+c.path, c.body))
		if w.Code != http.StatusNoContent || !slices.Equal(control.calls, []string{c.want}) {
			t.Errorf("%s: status %d, calls %q, want %q", c.body, w.Code, control.calls, c.want)
		}
	}
}

func TestBadCommandsChangeNothingAndSayWhy(t *testing.T) {
	for _, c := range []struct{ path, body, want string }{
		{"node", ``, "cannot read"},
		{"node", `null`, "give the node"},
		{"node", `{"id": "s1"}`, "give the node"},
		{"node", `{"running": true}`, "give the node"},
		{"node", `{"id": "s1", "stop": true}`, `unknown field "stop"`},
		{"node", `{"id": "<b>", "running": true}`, "no node is called <b>"},
		{"node", `{"id": "` + strings.Repeat("s", maxCommandBytes) + `", "running": true}`, "too large"},
		{"link", `{"a": "s1", "cut": true}`, "give the link"},
		{"link", `{"a": "s1", "b": "s2"}`, "give the link"},
		{"loss", `{}`, "from 0 to 1"},
		{"loss", `{"loss": -0.1}`, "from 0 to 1"},
		{"loss", `{"loss": 10}`, "from 0 to 1"},
		{"loss", `{"loss": NaN}`, "cannot read"},
		{"loss", `{"loss": 0.1} {"loss": 0.2}`, "nothing after"},
	} {
		handler, control := controlled()
		w := answer(handler, localRequest(t, http.MethodPost, "/api/"+c.path, c.body))
		if w.Code != http.StatusBadRequest || !strings.Contains(w.Body.String(), c.want) || len(control.calls) > 0 {
			t.Errorf("%.50s: status %d, answer %q, calls %q", c.body, w.Code, w.Body, control.calls)
		}
		if got := w.Header().Get("Content-Type"); !strings.HasPrefix(got, "text/plain") {
			t.Errorf("%.50s: the answer is %s, not plain text", c.body, got)
		}
	}
}

func TestObserverHasNoControls(t *testing.T) {
	handler := New(Config{Snapshot: showing(monitor.Snapshot{})})
	if w := answer(handler, localRequest(t, http.MethodPost, "/api/loss", `{"loss": 1}`)); w.Code != http.StatusForbidden {
		t.Errorf("status %d, want 403", w.Code)
	}
	if w := answer(handler, localRequest(t, http.MethodGet, "/api/snapshot", "")); !strings.Contains(w.Body.String(), `"control":null`) {
		t.Errorf("the frame offers controls: %s", w.Body)
	}
}
