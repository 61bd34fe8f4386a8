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
	link    *membership.Link
	name    uint32
	session uint32
	bit     uint64
	newest  int64  // the position of the last message taken from it
	taken   uint32 // bit t for the one t positions before that
}

type parcel struct {
	from *source
	*held
}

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

func (n *neighbor) took(position int64) {
	newest := max(n.newest, position)
	n.taken, n.newest = shift(n.taken, newest-n.newest)|shift(1, newest-position), newest
}

func (r *relay) queue(s *source, h *held) {
	if !h.queued {
		h.queued, r.outbox = true, append(r.outbox, parcel{s, h})
	}
}

// drop empties the outbox of a node that does not relay, and forgets who has what.
func (r *relay) drop() {
	for _, p := range r.outbox {
		p.queued = false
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
		for _, p := range r.outbox {
			if shift(p.carried, last-p.sent)&uint32(ack&math.MaxUint32) != 0 {
				p.known |= n.bit
			}
		}
	}
	return n
}

// admit starts on a neighbour that has none of the window's readings, and returns its place.
func (r *relay) admit(l *membership.Link, d *peer.Delta) int {
	n := &neighbor{link: l, name: hashID(l.ID()), session: d.Forward.Session, bit: 1 << bits.TrailingZeros64(^r.tracked)}
	r.neighbors, r.tracked = append(r.neighbors, n), r.tracked|n.bit
	r.store.each(d.Tick-r.config.Window, func(s *source, h *held) {
		h.known, h.sends = h.known&^n.bit, min(h.sends, 1)
		if r.store.described(s) {
			r.queue(s, h)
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
	for _, n := range r.neighbors {
		f.Acks = append(f.Acks, uint64(n.name)<<32|uint64(shift(n.taken, now-1-n.newest)))
	}
	// Until it has heard a neighbour, the node cannot know that nobody lacks a reading.
	allTracked := len(r.neighbors) == bits.OnesCount64(r.tracked) && len(r.neighbors) == len(r.config.View.Links())
	r.outbox = slices.DeleteFunc(r.outbox, func(p parcel) bool {
		wanted := p.known&r.tracked != r.tracked || p.sends == 0 && !allTracked
		p.queued = wanted && p.tick > d.Tick-r.config.Window
		if p.queued && (p.sends == 0 || now-p.sent >= roundTrip<<max(int(p.sends)-eagerSends, 0)) {
			reading := peer.Reading{Sensor: p.from.key, Age: int(d.Tick - p.tick), Count: p.count, Revision: p.revision, Y: p.y, Variance: p.variance}
			f.Readings = f.Readings.Append(reading)
			p.carried, p.sent = shift(p.carried, now-p.sent)|1, now
			p.sends++
		}
		return !p.queued
	})
}
