package mesh_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
)

// event is a line of the transcript. Nodes that say the same on one tick share it.
type event struct {
	tick  int64
	text  string
	nodes []string
}

func (r *rig) note(id, text string) {
	k := r.plant.Tick
	at := slices.IndexFunc(r.events, func(e event) bool { return e.tick == k && e.text == text })
	if at < 0 {
		at, r.events = len(r.events), append(r.events, event{tick: k, text: text})
	}
	if e := &r.events[at]; !slices.Contains(e.nodes, id) {
		e.nodes = append(e.nodes, id)
	}
}

func (r *rig) transcript() string {
	var out strings.Builder
	for _, e := range r.events {
		slices.Sort(e.nodes)
		fmt.Fprintf(&out, "%3d %s: %s\n", e.tick, strings.Join(e.nodes, " "), e.text)
	}
	r.events = nil
	return out.String()
}

// diary puts a node's log in the transcript.
type diary struct{ *station }

func (diary) Enabled(context.Context, slog.Level) bool { return true }
func (d diary) WithAttrs([]slog.Attr) slog.Handler     { return d }
func (d diary) WithGroup(string) slog.Handler          { return d }

func (d diary) Handle(_ context.Context, record slog.Record) error {
	text, ofStatus := record.Message, false
	record.Attrs(func(a slog.Attr) bool {
		if slices.Contains([]string{"neighbor", "epoch", "members"}, a.Key) {
			text += " " + a.String()
		}
		ofStatus = ofStatus || a.Key == "status"
		return true
	})
	if !ofStatus { // `run N status` shows each change, also of the reason
		d.note(d.sensor.ID, text)
	}
	return nil
}
