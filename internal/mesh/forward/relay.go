package forward

import (
	"hash/crc32"
	"math"
	"math/bits"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
)

// relay sends each reading once, and again while a neighbour lacks it. Messages are
// numbered by position: the tick times the rounds, plus the round.
type relay struct {
	config    *Config
	store     *store
	name      uint32
	neighbors []*neighbor
	// tracked has the bits of those neighbours. One past the 64th has none, and
	// gets each reading once.
	tracked uint64
	outbox  []parcel // every reading that is queued
}

// neighbor is one that relays too.
type neighbor struct {
	link        *membership.Link
	name        uint32
	session     uint32
	sameListing bool // it knows the scenario's sensors by their places
	bit         uint64
	newest      int64  // the position of the last message taken from it
	taken       uint32 // bit t for the one t positions before that, if it had readings
}

// parcel is a reading, and how far it has spread. Once it has left the outbox, every
// neighbour has it.
type parcel struct {
	from    *source
	tick    int64
	known   uint64 // a bit for each neighbour that has it
	sent    int64  // the position of the last message that carried it
	carried uint32 // bit t for the message t positions before that
	earlier int32  // the place of its source's parcel before it, or noParcel
	sends   uint8
}

const noParcel = -1

const (
	// roundTrip is the number of positions before a message can have been acknowledged.
	roundTrip = 2
	// After this many sends the pauses double, since the neighbour may be deaf.
	eagerSends = 6
)

func hashID(id string) uint32 { return crc32.ChecksumIEEE([]byte(id)) }

func (r *relay) position(d *peer.Delta) int64 { return d.Tick*int64(r.config.Rounds) + int64(d.Round) }

// shift moves a mask of positions to one that counts from so many later.
func shift(mask uint32, later int64) uint32 {
	if later >= 0 {
		return mask << later
	}
	return mask >> -later
}

func (n *neighbor) took(position int64, hadReadings bool) {
	newest := max(n.newest, position)
	if n.taken, n.newest = shift(n.taken, newest-n.newest), newest; hadReadings {
		n.taken |= shift(1, newest-position)
	}
}

// queue starts a reading on its way that is not in the outbox.
func (r *relay) queue(s *source, k int64, known uint64) {
	r.outbox = append(r.outbox, parcel{from: s, tick: k, known: known, earlier: s.parcel})
	s.parcel = int32(len(r.outbox) - 1)
}

// find returns nil if the reading of tick k is not in the outbox.
func (r *relay) find(s *source, k int64) *parcel {
	for at := s.parcel; at != noParcel; at = r.outbox[at].earlier {
		if p := &r.outbox[at]; p.tick == k {
			return p
		}
	}
	return nil
}

// startOver follows a new revision of a reading, and reports whether that is in the outbox.
func (r *relay) startOver(s *source, k int64) bool {
	p := r.find(s, k)
	if p != nil {
		*p = parcel{from: s, tick: k, earlier: p.earlier}
	}
	return p != nil
}

// drop empties the outbox of a node that does not relay, and forgets who has what.
func (r *relay) drop() {
	for _, p := range r.outbox {
		p.from.parcel = noParcel
	}
	r.outbox, r.neighbors, r.tracked = r.outbox[:0], nil, 0
}

// hear takes a message's acknowledgements, and returns nil unless its sender relays.
func (r *relay) hear(l *membership.Link, d *peer.Delta) *neighbor {
	f := &d.Forward
	at := slices.IndexFunc(r.neighbors, func(n *neighbor) bool { return n.link == l })
	if at >= 0 && r.neighbors[at].session != f.Session {
		if r.position(d) < r.neighbors[at].newest {
			return nil // a straggler from before it started over
		}
		r.retire(func(n *neighbor) bool { return n.link == l })
		at = -1
	}
	if f.Session == 0 {
		return nil
	}
	if at < 0 {
		at = r.admit(l, d)
	}
	n := r.neighbors[at]
	for _, ack := range f.Acks {
		if uint32(ack>>32) != r.name {
			continue
		}
		last := r.position(d) - 1
		for i := range r.outbox {
			if p := &r.outbox[i]; shift(p.carried, last-p.sent)&uint32(ack&math.MaxUint32) != 0 {
				p.known |= n.bit
			}
		}
	}
	return n
}

// admit starts on a neighbour that has none of the window's readings, and returns its place.
func (r *relay) admit(l *membership.Link, d *peer.Delta) int {
	n := &neighbor{link: l, name: hashID(l.ID()), session: d.Forward.Session, bit: 1 << bits.TrailingZeros64(^r.tracked)}
	n.sameListing = d.Forward.Listing == r.config.Catalog.Listing()
	r.neighbors, r.tracked = append(r.neighbors, n), r.tracked|n.bit
	r.store.each(d.Tick-r.config.Window, func(s *source, k int64) {
		if p := r.find(s, k); p != nil {
			p.known, p.sends = p.known&^n.bit, min(p.sends, 1)
		} else if r.store.described(s) {
			r.queue(s, k, r.tracked&^n.bit)
		}
	})
	return len(r.neighbors) - 1
}

func (r *relay) retire(gone func(*neighbor) bool) {
	r.neighbors, r.tracked = slices.DeleteFunc(r.neighbors, gone), 0
	for _, n := range r.neighbors {
		r.tracked |= n.bit
	}
}

// fill puts in a message what is due, and what the node has taken from each neighbour.
func (r *relay) fill(d *peer.Delta) {
	r.retire(func(n *neighbor) bool { return !n.link.Awaited() })
	f, now := &d.Forward, r.position(d)
	// Until it has heard a neighbour, the node cannot know that nobody lacks a reading.
	allTracked := len(r.neighbors) == bits.OnesCount64(r.tracked) && len(r.neighbors) == len(r.config.View.Links())
	byPlace := allTracked
	for _, n := range r.neighbors {
		if taken := shift(n.taken, now-1-n.newest); taken != 0 {
			f.Acks = append(f.Acks, uint64(n.name)<<32|uint64(taken))
		}
		byPlace = byPlace && n.sameListing
	}
	kept := r.outbox[:0]
	for i := range r.outbox {
		p := &r.outbox[i]
		if p.earlier == noParcel {
			p.from.parcel = noParcel // its chain is linked anew
		}
		wanted := p.known&r.tracked != r.tracked || p.sends == 0 && !allTracked
		if !wanted || p.tick <= d.Tick-r.config.Window {
			continue
		}
		if p.sends == 0 || now-p.sent >= roundTrip<<max(int(p.sends)-eagerSends, 0) {
			f.Readings = p.appendTo(f.Readings, d.Tick, byPlace)
			p.carried, p.sent = shift(p.carried, now-p.sent)|1, now
			p.sends++
		}
		p.earlier, p.from.parcel = p.from.parcel, int32(len(kept))
		kept = append(kept, *p)
	}
	r.outbox = kept
}

// appendTo adds the parcel to the readings in the message of tick k.
func (p *parcel) appendTo(list peer.Readings, k int64, byPlace bool) peer.Readings {
	r := peer.Reading{Sensor: uint32(p.from.place), Listed: byPlace && p.from.place >= 0, Age: int(k - p.tick)}
	if p.from.get(p.tick, &r); !r.Listed {
		r.Sensor = p.from.key
	}
	return list.Append(r)
}
