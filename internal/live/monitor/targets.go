package monitor

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Target is one of a scenario's, as the central filter has it.
type Target struct {
	ID    string
	Since int64 // the tick on which it appeared
	Estimate
	Status              Status // Idle while no sensor reads it
	Reason              string
	Truth, TruthOutputs []float64

	nodes []Estimate // by node; X is empty if it published none
}

// stay is what the monitor remembers of a target from tick to tick.
type stay struct {
	since int64
	grace int // how many more ticks may be left out as its start
}

// systems treats a network's only system and its targets alike.
type systems struct {
	views        []actor.TargetView
	estimates    []*wire.Estimate
	stays, spare map[string]stay
}

// all returns the frame's targets, or its only system as a target with no id.
func (s *systems) all(f *actor.Frame) []actor.TargetView {
	if len(f.Central.X) == 0 {
		return f.Targets
	}
	s.estimates = s.estimates[:0]
	for i := range f.Nodes {
		s.estimates = append(s.estimates, f.Nodes[i].Estimate)
	}
	s.views = append(s.views[:0], actor.TargetView{Truth: f.Truth, Central: &f.Central, Estimates: s.estimates})
	return s.views
}

// scored returns the systems whose errors count. A target's do while it is being read, once
// it is past its start. That lasts until every node is ok on it, for startTicks at most.
func (s *systems) scored(f *actor.Frame) []actor.TargetView {
	if len(f.Central.X) > 0 {
		return s.all(f)
	}
	s.views = s.views[:0]
	if s.stays, s.spare = s.spare, s.stays; s.stays == nil {
		s.stays = map[string]stay{}
	}
	clear(s.stays)
	simulated := slices.ContainsFunc(f.Targets, func(t actor.TargetView) bool { return t.Truth != nil })
	for _, t := range f.Targets {
		st, known := s.spare[t.ID]
		if !known {
			st = stay{f.Tick, startTicks}
		}
		switch {
		case t.Idle, simulated && t.Truth == nil: // one that has left takes some ticks to become idle
			st.grace = startTicks
		case st.grace > 0 && !allOK(f.Nodes, t.Estimates):
			st.grace--
		default:
			st.grace, s.views = 0, append(s.views, t)
		}
		s.stays[t.ID] = st
	}
	return s.views
}

func allOK(nodes []actor.NodeView, estimates []*wire.Estimate) bool {
	for i, e := range estimates {
		if nodes[i].Estimate != nil && (e == nil || e.Status != wire.OK) {
			return false
		}
	}
	return true
}

// observeTargets copies them into the memory that the last tick's had.
func (m *Monitor) observeTargets(f *actor.Frame) {
	now := &m.now
	now.Targets, now.RefusedTargets = slicesx.Resize(now.Targets, len(f.Targets)), f.RefusedTargets
	for i, view := range f.Targets {
		t, c := &now.Targets[i], view.Central
		t.ID, t.Since, t.Status, t.Reason = view.ID, m.systems.stays[view.ID].since, Status(c.Status), c.Reason
		if view.Idle {
			t.Status, t.Reason = Idle, "no sensor has read it lately"
		}
		if t.Since == f.Tick {
			m.tally.targets++
		}
		t.Truth, now.simulatedTargets = append(t.Truth[:0], view.Truth...), now.simulatedTargets || view.Truth != nil
		t.set(ofState(c))
		t.Doubts.set(c.Cause, c.Faulty, c.Unseen)
		t.nodes = slicesx.Resize(t.nodes, len(view.Estimates))
		for node, e := range view.Estimates {
			t.nodes[node].set(ofEstimate(e))
		}
	}
}

func (t Target) clone(withNodes bool) Target {
	nodes := t.nodes
	t.Estimate, t.Truth, t.nodes = t.Estimate.clone(), slices.Clone(t.Truth), nil
	if withNodes && t.Status != Idle {
		for _, e := range nodes {
			t.nodes = append(t.nodes, e.clone())
		}
	}
	return t
}

// Follow returns the snapshot with one target's truth and estimates in the places that a lone
// system's have. The errors stay those over all targets. With no id it takes, of the targets
// that are being read, the one that has been there longest.
func (s Snapshot) Follow(id string) Snapshot {
	if !s.HasTargets {
		return s
	}
	t := Target{ID: id, Status: Idle, Reason: "it has been forgotten, or was never read"}
	for _, other := range s.Targets {
		if other.ID == id || id == "" && other.Status != Idle && (t.ID == "" || other.Since < t.Since) {
			t = other
		}
	}
	if s.Followed = t.ID; t.ID != "" {
		s.CentralStatus, s.CentralReason, s.Central.Cause, s.Central.Unseen = t.Status, t.Reason, t.Cause, t.Unseen
	}
	if s.Truth, s.TruthOutputs = t.Truth, t.TruthOutputs; len(s.Truth) == 0 && s.simulatedTargets {
		s.Truth = slices.Repeat([]float64{math.NaN()}, len(s.States))
	}
	s.Central = s.Central.clone()
	s.Central.set(t.Estimate)
	s.Nodes = slices.Clone(s.Nodes)
	for i := range min(len(t.nodes), len(s.Nodes)) {
		s.Nodes[i].Estimate = s.Nodes[i].clone()
		s.Nodes[i].set(t.nodes[i])
	}
	return s
}

// countTargets returns how many are being read, and how many are idle.
func (s Snapshot) countTargets() (read, idle int) {
	for _, t := range s.Targets {
		if t.Status == Idle {
			idle++
		}
	}
	return len(s.Targets) - idle, idle
}

// writeTargets takes at most the given number of lines. Those that are being read come first.
func (s Snapshot) writeTargets(out *strings.Builder, lines int) {
	const frame, mostValues = 2, 4
	if lines < frame {
		return
	}
	read, idle := s.countTargets()
	rows := [][]string{{fmt.Sprintf("%s, %d idle", spelling.Count(read+idle, "target"), idle), "status"}}
	for _, a := range s.answers()[:min(len(s.answers()), mostValues)] {
		rows[0] = append(rows[0], strings.TrimSpace(a.Name+" "+a.Unit))
	}
	for _, wantIdle := range []bool{false, true} {
		for _, t := range s.Targets {
			if len(rows) > lines-frame || (t.Status == Idle) != wantIdle {
				continue
			}
			row := []string{t.ID, fmt.Sprintf("%-*s", len(Converging), t.Status)}
			for _, a := range s.answersOf(t.Estimate, nil, nil)[:len(rows[0])-len(row)] {
				row = append(row, Resolved(a.value, a.deviation)+" ±"+Resolved(a.deviation, a.deviation))
			}
			rows = append(rows, row)
		}
	}
	columns(out, rows)
	out.WriteString("\n")
}

func describeRefused(readings uint64) string {
	return fmt.Sprintf("%d readings were refused: their targets are not listed, or there were too many", readings)
}
