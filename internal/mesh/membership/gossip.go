package membership

import (
	"cmp"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

const (
	// maxHeldGossip bounds what waits on a link for its tick, in lock-step.
	maxHeldGossip = 16
	// Records are swept on the multiples of sweepInterval, at all nodes alike. One
	// that is younger than that stays: the word that links it may be on its way.
	sweepInterval = 64
	// After this many ticks of difference a neighbour is sent every record, since
	// its scenario may differ too.
	differsAtHeart = 4
	// After this many in another formation, it is not going to enter this one.
	stuck = 24
)

// announce floods the node's own record.
func (v *View) announce() {
	v.version++
	record := peer.Record{Sensor: v.config.Self, Version: v.version, Tick: v.tick, Asked: v.asked, Epoch: v.epoch, Objection: v.objection}
	for _, l := range v.links {
		if l.up {
			record.Links = append(record.Links, peer.Neighbor{ID: l.id, Weight: l.weight})
		}
	}
	v.learn(newEntry(record))
}

// ask has the proposer start a new formation.
func (v *View) ask(why string) {
	v.config.Log.Info("asking for a new formation: "+why, "tick", v.tick)
	v.asked = v.version + 1
	v.announce()
}

// rejoin is for a node that has lost its state in whatever formation it was in.
// It must never enter that one again.
func (v *View) rejoin() {
	v.born, v.asked, v.latest = v.version+1, v.version+1, nil
	v.announce()
}

func (v *View) learn(e entry) {
	if !v.records.merge(e) {
		return
	}
	v.epoch = max(v.epoch, e.record.Epoch)
	v.quiet, v.wanted, v.dispute = 0, nil, nil
	v.outbox.Records = slices.DeleteFunc(v.outbox.Records, func(r peer.Record) bool { return r.ID == e.record.ID })
	v.outbox.Records = append(v.outbox.Records, e.record)
}

// News hands over the records and the formation that are to be flooded.
func (v *View) News() ([]peer.Record, *peer.Formation) {
	news := v.outbox
	v.outbox = peer.Gossip{}
	return news.Records, news.Formation
}

// Hold keeps gossip until the end of its tick. In lock-step that makes the order
// of arrival of no account.
func (l *Link) Hold(g *peer.Gossip) {
	if len(l.gossip) < maxHeldGossip {
		l.gossip = append(l.gossip, g)
	}
}

// Release returns the next held gossip whose tick is over, or nil.
func (l *Link) Release(closed int64) *peer.Gossip {
	for len(l.gossip) > 0 && l.gossip[0].Tick > closed+InboxTicks {
		l.gossip = l.gossip[1:] // of another timeline
	}
	if len(l.gossip) == 0 || l.gossip[0].Tick > closed {
		return nil
	}
	g := l.gossip[0]
	l.gossip[0], l.gossip = nil, l.gossip[1:] // or the array would keep its records alive
	return g
}

// Hear takes in gossip from the node's own timeline.
func (v *View) Hear(from *Link, g *peer.Gossip) {
	for _, record := range g.Records {
		e := newEntry(record)
		own, _ := v.records.get(v.id())
		switch {
		case record.ID != v.id():
			v.learn(e)
		case !e.supersedes(own):
		case record.Version == 0: // another file lists this node otherwise
			v.announce()
		default: // an earlier life left it behind
			v.version = max(v.version, record.Version)
			v.rejoin()
		}
	}
	if f := g.Formation; f != nil && v.offered(f) && v.Mutual(from) {
		// The proposer must learn which epoch it has to beat.
		if own, _ := v.records.get(v.id()); own.record.Epoch < f.Epoch {
			v.ask("a neighbour is in one without this node")
		}
	}
}

func outranks(a, b *peer.Formation) bool {
	return b == nil || cmp.Or(cmp.Compare(a.Epoch, b.Epoch), cmp.Compare(a.Proposer, b.Proposer), cmp.Compare(a.ID, b.ID)) > 0
}

// offered takes up a formation if it is the highest yet, and has this node in it.
// It reports whether the formation is the highest, but leaves this node out.
func (v *View) offered(offer *peer.Formation) (leftOut bool) {
	if !outranks(offer, v.latest) {
		return false
	}
	p := v.config.Roster.plan(offer.Plan)
	if p == nil || len(offer.Asked) != len(p.Members) {
		return false
	}
	v.epoch = max(v.epoch, offer.Epoch)
	member, listed := p.Index[v.id()]
	if !listed || offer.Asked[member] < v.born || offer.Asked[member] > v.version {
		return true
	}
	f := &Formation{*offer, p, member}
	f.Plan = p.Encoded
	v.next, v.latest, v.outbox.Formation = f, &f.Formation, &f.Formation
	return false
}

// repair repeats whatever a neighbour's messages show that it lacks. It reports
// whether one of the formation's neighbours stays out of it all the same.
func (v *View) repair() (isStuck bool) {
	var digests, formations int
	for _, l := range v.links {
		if l.silent == 0 && l.awaited {
			digests, formations = max(digests, l.otherDigest), max(formations, l.otherFormation)
		}
	}
	if stale := min(digests, v.quiet); Backoff(stale) {
		v.outbox.Records = v.records.list(stale >= differsAtHeart)
	}
	// A neighbour that this node cannot hear may still hear it, and has no way to ask.
	if own, spoken := v.records.newer[v.id()]; spoken && len(v.outbox.Records) == 0 && seldom(v.quiet) &&
		slices.ContainsFunc(v.links, func(l *Link) bool { return !l.up }) {
		v.outbox.Records = []peer.Record{own.record}
	}
	if !Backoff(formations) {
		return false
	}
	// On the first tick of difference the formation is still on its way.
	if formations > 1 && v.latest != nil {
		v.outbox.Formation = v.latest
	}
	f := v.current
	return f != nil && v.next == nil && v.quiet > differsAtHeart && v.tick-f.Seed.Tick >= stuck &&
		slices.ContainsFunc(v.links, func(l *Link) bool { return l.up && l.otherFormation >= stuck && f.Uses(l.id) })
}

// Backoff says when to repeat something that a neighbour has lacked for this many
// ticks: on each of the first few, and then on every fourth.
func Backoff(ticks int) bool { return ticks > 0 && (ticks <= 4 || ticks%4 == 0) }

// seldom is true on ticks 2, 4, 8 and so on, and then on every 64th.
func seldom(ticks int) bool { return ticks > 1 && (ticks&(ticks-1) == 0 || ticks%64 == 0) }
