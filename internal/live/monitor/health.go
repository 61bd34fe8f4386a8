package monitor

import (
	"cmp"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Doubts is what a filter says of its estimate besides the status. Its lists are
// replaced, never changed, so snapshots may share them.
type Doubts struct {
	Cause  string       // a fixed word for why it is not ok
	Faulty []wire.Fault // the sensors that it has named
	Unseen []string     // the states and outputs that no reading shows
}

func (d *Doubts) set(cause string, faulty []wire.Fault, unseen []string) {
	d.Cause, d.Faulty, d.Unseen = cause, keepOrCopy(d.Faulty, faulty), keepOrCopy(d.Unseen, unseen)
}

// keepOrCopy allocates only when a list has changed.
func keepOrCopy[T comparable](old, next []T) []T {
	if slices.Equal(old, next) {
		return old
	}
	return slices.Clone(next)
}

// FaultOf is the kind of a sensor's fault, or empty if the list does not name it.
func FaultOf(faulty []wire.Fault, sensor string) string {
	for _, fault := range faulty {
		if fault.Sensor == sensor {
			return fault.Kind
		}
	}
	return ""
}

// FaultMap has faults as messages do, from the sensor's id to the kind.
func FaultMap(faulty []wire.Fault) map[string]string {
	kinds := make(map[string]string, len(faulty))
	for _, fault := range faulty {
		kinds[fault.Sensor] = fault.Kind
	}
	return kinds
}

// SpellFaults lists faults as the table does: s2:stuck s7:drift.
func SpellFaults(faulty []wire.Fault) string {
	words := make([]string, len(faulty))
	for i, fault := range faulty {
		words[i] = fault.Sensor + ":" + fault.Kind
	}
	return strings.Join(words, " ")
}

func describeFault(sensor, kind string) string {
	phrases := map[string]string{"offset": "has an offset", "drift": "is drifting"}
	return "sensor " + sensor + " " + cmp.Or(phrases[kind], "is "+kind)
}

// followFaults decides which sensors count as faulty, and notes each change. The central
// filter has the first word, since it sees every reading; then a node's on its own sensor.
func (m *Monitor) followFaults() {
	now := &m.now
	m.faulty = m.faulty[:0]
	for i := range now.Nodes {
		node := &now.Nodes[i]
		kind := cmp.Or(FaultOf(now.Central.Faulty, node.ID), FaultOf(node.Faulty, node.ID))
		switch {
		case kind == node.Fault:
		case kind != "":
			m.note(EventFault, describeFault(node.ID, kind))
		case node.Status != Down:
			m.note(EventCleared, "sensor "+node.ID+" has recovered")
		}
		if node.Fault = kind; kind != "" {
			m.faulty = append(m.faulty, wire.Fault{Sensor: node.ID, Kind: kind})
		}
	}
	now.Faulty = keepOrCopy(now.Faulty, m.faulty)
}

// statusChange is one that some filters have made on the same tick, for the same reason.
type statusChange struct {
	kind   EventKind
	reason string
	who    []string
}

// followStatus gathers a filter's change of status, if it has made one. To be
// converging at the start is no news, and a node that is down has left.
func (m *Monitor) followStatus(who string, before, after Status, reason string) {
	kind := EventKind(after)
	switch starting := before == "" || before == Down; {
	case before == after, after == "", after == Down, starting && after != Degraded:
		return
	case after == OK && before == Degraded:
		kind = EventRecovered
	}
	at := slices.IndexFunc(m.changes, func(c statusChange) bool { return c.kind == kind && c.reason == reason })
	if at < 0 {
		at, m.changes = len(m.changes), append(m.changes, statusChange{kind: kind, reason: reason})
	}
	m.changes[at].who = append(m.changes[at].who, who)
}

// noteStatusChanges gives filters that changed alike one line, so that a large network
// does not sweep everything else off the timeline.
func (m *Monitor) noteStatusChanges() {
	for _, c := range m.changes {
		is, has := " is ", " has "
		if len(c.who) > 1 {
			is, has = " are ", " have "
		}
		text := nameFilters(c.who) + is + string(c.kind)
		if c.kind == EventRecovered {
			text = nameFilters(c.who) + has + "recovered"
		}
		if c.reason != "" {
			text += ": " + c.reason
		}
		m.note(c.kind, text)
	}
	m.changes = m.changes[:0]
}

// centralFilter cannot be a node's id, which has no spaces.
const centralFilter = "the central filter"

// nameFilters says that ids are those of nodes, since their sensors have the same.
func nameFilters(who []string) string {
	switch {
	case who[0] != centralFilter && len(who) == 1:
		return "node " + who[0]
	case who[0] != centralFilter:
		return "nodes " + listed(who)
	case len(who) > 1:
		return centralFilter + " and " + nameFilters(who[1:])
	}
	return centralFilter
}

// followUnseen notes the states and outputs that the central filter has lost sight of, or found again.
func (m *Monitor) followUnseen(before, after []string) {
	if slices.Equal(before, after) {
		return
	}
	if lost := without(after, before); len(lost) > 0 {
		m.note(EventUnseen, "no reading shows "+listed(lost))
	}
	if found := without(before, after); len(found) > 0 {
		m.note(EventSeen, "readings show "+listed(found))
	}
}

func without(names, others []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(others, name) })
}

// observeCentral takes the central filter's estimate and health.
func (m *Monitor) observeCentral(f *actor.Frame, systems []actor.TargetView) {
	now, c := &m.now, &f.Central
	m.followStatus(centralFilter, now.CentralStatus, Status(f.CentralStatus), c.Reason)
	m.followUnseen(now.Central.Unseen, c.Unseen)
	now.CentralStatus, now.CentralReason = Status(f.CentralStatus), c.Reason
	now.Central.set(ofState(c))
	now.Central.Doubts.set(c.Cause, c.Faulty, c.Unseen)
	m.scoreCentral(systems)
}
