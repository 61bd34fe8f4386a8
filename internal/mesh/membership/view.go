// Package membership answers a node's question "who is here?". It watches the
// links, floods each node's record, and agrees on formations. What a formation
// computes is the engine's business, which it asks through [Proposer].
//
// The lowest id of a part proposes. Of two formations the higher epoch wins, then
// the higher proposer, then the higher checksum, so any two nodes choose alike.
package membership

import (
	"cmp"
	"log/slog"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

// Config describes one node.
type Config struct {
	Roster *Roster
	Self   peer.Sensor
	// Neighbors are those beyond what the scenario gives the node.
	Neighbors []string
	// Incarnation must be higher each time that the node is started.
	Incarnation uint64
	Rounds      int
	Loss        float64 // that the scenario states
	LockStep    bool
	Log         *slog.Logger
	// OnExpiry, if set, is told of each neighbour that need not be listened to any more.
	OnExpiry func(id string)
}

// Formation is a [peer.Formation] that has this node in it.
type Formation struct {
	peer.Formation
	Members *Plan
	Member  int
}

// Uses reports whether the formation links this node to a neighbour.
func (f *Formation) Uses(id string) bool {
	other, isMember := f.Members.Index[id]
	for _, arc := range f.Members.Graph[f.Member] {
		if isMember && arc.To == other {
			return true
		}
	}
	return false
}

// View is one node's view of the network, and its part in spreading that.
type View struct {
	config Config
	tick   int64 // the last that the node has published
	links  []*Link
	losses lossMeter
	lost   uint64 // messages

	// born ≤ asked ≤ version, and none ever falls. A formation is this node's only
	// if it quotes an asked from born on: in an earlier one the node had a state
	// that is gone.
	version   uint64 // of its own record
	asked     uint64 // the version at which it last asked for a formation
	born      uint64 // and at which it last did so with nothing left of earlier ones
	objection peer.Objection

	records records
	quiet   int      // ticks since they changed
	wanted  *wanted  // what they add up to, if worked out
	dispute *Dispute // the same
	waiting int      // ticks for which the proposer has wanted another formation

	// next, if set, outranks current, and latest is the higher of the two.
	epoch         uint64 // the highest heard of
	latest        *peer.Formation
	current, next *Formation
	askedToEnd    bool // the current one

	outbox peer.Gossip
}

// New returns the view of a node that has had no tick.
func New(config Config) *View {
	v := &View{config: config, version: config.Incarnation, records: newRecords(config.Roster)}
	listed, _ := config.Roster.get(v.id())
	for _, neighbor := range listed.record.Links {
		v.addLink(neighbor.ID, neighbor.Weight).own = true
	}
	for _, id := range config.Neighbors {
		if v.Link(id) == nil && id != v.id() {
			v.addLink(id, 1).own = true
		}
	}
	return v
}

func (v *View) id() string { return v.config.Self.ID }

// Restart forgets all but who the neighbours are. It reports whether the node can
// take the scenario's word for the network, and otherwise asks for a formation.
func (v *View) Restart(closed int64) (asListed bool) {
	*v = View{config: v.config, tick: closed, links: v.links, lost: v.lost, version: v.version, records: newRecords(v.config.Roster)}
	for _, l := range v.links {
		l.empty()
		// Gossip of the new run may have come before its first tick.
		*l = Link{inbox: l.inbox, gossip: l.gossip, id: l.id, weight: l.weight, own: l.own, met: l.met, foreign: l.foreign}
		listed := v.records.lists(v.id(), l.id)
		l.up, l.awaited = listed && !l.foreign, (listed || l.met) && !l.foreign
		if l.up {
			l.delivery = 1
		}
	}
	listed, isListed := v.config.Roster.get(v.id())
	if closed == 0 && isListed && listed.record.Equal(v.config.Self) && !slices.ContainsFunc(v.links, (*Link).isForeign) {
		return true
	}
	v.rejoin()
	return false
}

// Begin offers the scenario's own formation, which every node knows unasked.
func (v *View) Begin(id uint32, terms peer.Terms) {
	first := v.config.Roster.first
	v.next = &Formation{peer.Formation{ID: id, Terms: terms}, first, first.Index[v.id()]}
}

// Skip moves over ticks that the node never saw. A consensus has gone on without
// it, but a formation with no loop holds no state that could be lost.
func (v *View) Skip(closed int64) {
	stays := closed > v.tick && v.next == nil && v.current != nil && len(v.current.Loop) == 0
	v.tick = closed
	for _, l := range v.links {
		l.empty()
	}
	if !stays {
		v.current, v.next = nil, nil
		v.rejoin()
	}
}

// Current is the node's formation, or nil while it has none.
func (v *View) Current() *Formation { return v.current }

// Next is a formation that waits to be entered, or nil.
func (v *View) Next() *Formation { return v.next }

// Enter makes the next formation the current one.
func (v *View) Enter() {
	v.current, v.next, v.askedToEnd = v.next, nil, false
	if f := v.current; f.Epoch > 0 {
		v.config.Log.Info("new formation", "epoch", f.Epoch, "members", len(f.Members.Members), "tick", v.tick+1)
	}
}

// Decline gives up the next formation, and asks for another.
func (v *View) Decline(why string) {
	v.next = nil
	v.ask(why)
}

// Digest is equal between nodes that have the same records.
func (v *View) Digest() uint32 { return v.records.digest }

// Sensor finds the description that a reading names.
func (v *View) Sensor(key uint32) (peer.Sensor, bool) { return v.records.sensor(key) }

// Sensors lists those that the scenario does not, in the order of their ids.
func (v *View) Sensors() []peer.Sensor {
	var all []peer.Sensor
	for _, e := range v.records.newer {
		if _, listed := v.config.Roster.byKey[e.key]; !listed {
			all = append(all, e.record.Sensor)
		}
	}
	slices.SortFunc(all, func(a, b peer.Sensor) int { return cmp.Compare(a.ID, b.ID) })
	return all
}

// Records is how many the node holds beyond the scenario's word.
func (v *View) Records() int { return len(v.records.newer) }

// Dispute is the earliest objection in a part, and whose it is.
type Dispute struct {
	peer.Objection
	Node string
}

// Object puts an objection in the node's record, or with the zero value takes it out.
func (v *View) Object(o peer.Objection) {
	if o != v.objection {
		v.objection = o
		v.announce()
	}
}

// Dispute has no ground if nobody in the node's part objects.
func (v *View) Dispute() Dispute {
	if len(v.records.newer) == 0 {
		return Dispute{}
	}
	if v.dispute == nil {
		v.dispute = v.records.dispute(v.id())
	}
	return *v.dispute
}

// Suspect reports whether a node says that its readings do not fit its estimate.
func (v *View) Suspect(id string) bool { return v.records.newer[id].record.Objection.Suspect }

// Disputed reports whether any objection stands.
func (v *View) Disputed() bool { return v.Dispute().Ground != peer.NoObjection }

// dispute prefers the nearest of the objections that are equally early.
func (r *records) dispute(id string) *Dispute {
	found, earliest := &Dispute{}, int64(math.MaxInt64)
	for _, e := range r.newer {
		if o := e.record.Objection; o.Ground != peer.NoObjection {
			earliest = min(earliest, o.Since)
		}
	}
	if earliest == math.MaxInt64 {
		return found
	}
	for member := range r.part(id) {
		if o := member.Objection; o.Ground != peer.NoObjection && (found.Ground == peer.NoObjection || o.Since < found.Since) {
			if *found = (Dispute{o, member.ID}); o.Since == earliest {
				break
			}
		}
	}
	return found
}
