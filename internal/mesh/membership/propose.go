package membership

import (
	"errors"
	"hash/crc32"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

// Proposer is what membership needs of the engine.
type Proposer interface {
	// Broken says why the node's formation cannot go on, or is nil.
	Broken() error
	// Suits reports whether a formation of the right members still has the right terms.
	Suits(*Formation) bool
	// Terms are those for a new formation, once they are ready.
	Terms(*Plan) (terms peer.Terms, ready bool)
}

// wanted is the formation that the records call for. It has no plan for any node
// but the lowest id in its part.
type wanted struct {
	plan  *Plan
	asked []uint64
	epoch uint64 // the highest that a member has heard of
}

// Changes come in bursts, and a node that has just started has yet to hear of them.
// So the proposer waits for a quiet tick, but no more than longestWait in all.
const longestWait = 12

var errNeighborStuck = errors.New("a neighbour stays in another formation")

// Close notes that a tick is published.
func (v *View) Close(k int64) { v.tick = k }

// Maintain is the protocol's work between two ticks.
func (v *View) Maintain(engine Proposer) {
	v.expireGuests()
	if v.tick%sweepInterval == 0 {
		v.records.expire(v.id(), v.tick-sweepInterval)
	}
	why := engine.Broken()
	if v.repair() && why == nil {
		why = errNeighborStuck
	}
	if why != nil && !v.askedToEnd && v.next == nil {
		v.askedToEnd = true
		v.ask(why.Error())
	}
	v.propose(engine)
	v.quiet++
}

func (v *View) propose(engine Proposer) {
	if v.wanted == nil {
		v.wanted = v.workOutWanted()
	}
	w := v.wanted
	if w.plan == nil || v.satisfies(w, engine) {
		v.waiting = 0
		return
	}
	v.waiting++
	if v.waiting < longestWait && (v.quiet == 0 || slices.ContainsFunc(v.links, (*Link).unsettled)) {
		return
	}
	terms, ready := engine.Terms(w.plan)
	if !ready {
		return
	}
	offer := &peer.Formation{Epoch: v.epoch + 1, Proposer: v.id(), Plan: w.plan.Encoded, Asked: w.asked, Terms: terms}
	var codec peer.Codec
	offer.ID = crc32.ChecksumIEEE(codec.EncodeGossip(&peer.Gossip{Formation: offer})) | 1 // 0 is no formation
	v.offered(offer)
}

// unsettled reports whether a neighbour is about to be linked, or knows more.
func (l *Link) unsettled() bool { return l.awaited && (!l.up || l.otherDigest > 0) }

func (v *View) workOutWanted() *wanted {
	first, asListed := v.config.Roster.first, len(v.records.newer) == 0
	// Most nodes can tell from their own links, without a search.
	if asListed && v.id() != first.lowest || slices.ContainsFunc(v.links, func(l *Link) bool { return l.id < v.id() && v.Mutual(l) }) {
		return &wanted{}
	}
	var part []peer.Record
	for r := range v.records.part(v.id()) {
		if r.ID < v.id() {
			return &wanted{}
		}
		part = append(part, r)
	}
	w := &wanted{plan: first}
	if !asListed {
		w.plan = v.records.planFor(part)
	}
	for _, r := range part {
		w.asked, w.epoch = append(w.asked, r.Asked), max(w.epoch, r.Epoch)
	}
	return w
}

// satisfies reports whether the newest formation is the wanted one.
func (v *View) satisfies(w *wanted, engine Proposer) bool {
	f := v.next
	if f == nil {
		f = v.current
	}
	switch {
	case f == nil || !f.Members.Same(w.plan) || f.Epoch < w.epoch:
		return false
	case f.Epoch > 0 && !slices.Equal(f.Asked, w.asked):
		return false
	case f.Epoch == 0 && len(v.records.newer) > 0 && slices.Max(w.asked) > 0:
		return false
	}
	return f == v.next || engine.Suits(f)
}
