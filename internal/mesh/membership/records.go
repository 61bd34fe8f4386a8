package membership

import (
	"cmp"
	"hash/crc32"
	"iter"
	"maps"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

// maxRecords bounds the nodes that one has heard of, beyond the scenario's.
const maxRecords = 8192

type entry struct {
	record    peer.Record
	hash, key uint32
}

func newEntry(r peer.Record) entry {
	var codec peer.Codec
	return entry{r, crc32.ChecksumIEEE(codec.EncodeRecord(&r)), r.Key()}
}

// supersedes orders two records of one node. Files may differ on version 0.
func (e entry) supersedes(old entry) bool {
	return cmp.Or(cmp.Compare(e.record.Version, old.record.Version), cmp.Compare(e.hash, old.hash)) > 0
}

// records is what a node knows of all nodes: the scenario's word, and over it
// whatever they have since said themselves.
type records struct {
	roster *Roster
	newer  map[string]entry
	digest uint32 // the sum of all hashes, so equal between nodes that know the same
}

func newRecords(roster *Roster) records { return records{roster: roster, digest: roster.digest} }

func (r *records) get(id string) (entry, bool) {
	if e, known := r.newer[id]; known {
		return e, true
	}
	return r.roster.get(id)
}

// merge reports whether the record was news.
func (r *records) merge(e entry) bool {
	old, known := r.get(e.record.ID)
	if known && !e.supersedes(old) || !known && len(r.newer) >= maxRecords+len(r.roster.entries) {
		return false
	}
	if r.newer == nil {
		r.newer = map[string]entry{}
	}
	r.newer[e.record.ID] = e
	r.digest += e.hash - old.hash
	return true
}

// expire drops the records that were written before a tick by nodes that the
// scenario does not list and id cannot reach. That depends on nothing but the
// records, so nodes that know the same drop the same, and none teaches it back.
func (r *records) expire(id string, before int64) {
	var reached map[string]bool
	for other, e := range r.newer {
		if _, listed := r.roster.get(other); listed || e.record.Tick >= before {
			continue
		}
		if reached == nil {
			reached = map[string]bool{}
			for member := range r.part(id) {
				reached[member.ID] = true
			}
		}
		if !reached[other] {
			delete(r.newer, other)
			r.digest -= e.hash
		}
	}
}

// list returns the records that differ from the scenario's, or all.
func (r *records) list(all bool) []peer.Record {
	ids := slices.Collect(maps.Keys(r.newer))
	if all {
		ids = slices.AppendSeq(ids, maps.Keys(r.roster.first.Index))
	}
	slices.Sort(ids)
	ids = slices.Compact(ids)
	list := slices.Grow([]peer.Record(nil), len(ids))
	for _, id := range ids {
		e, _ := r.get(id)
		list = append(list, e.record)
	}
	return list
}

// sensor finds a description by its key.
func (r *records) sensor(key uint32) (peer.Sensor, bool) {
	if i, listed := r.roster.byKey[key]; listed {
		return r.roster.entries[i].record.Sensor, true
	}
	for _, e := range r.newer {
		if e.key == key {
			return e.record.Sensor, true
		}
	}
	return peer.Sensor{}, false
}

// lists reports whether one node's record has a link to the other.
func (r *records) lists(from, to string) bool {
	e, _ := r.get(from)
	return slices.ContainsFunc(e.record.Links, func(n peer.Neighbor) bool { return n.ID == to })
}

// part yields the nodes that id reaches over links that both ends list, nearest first. Every
// node asks whenever a record changes, so a search that ends early must cost little.
func (r *records) part(id string) iter.Seq[peer.Record] {
	return func(yield func(peer.Record) bool) {
		seen := map[string]bool{id: true}
		for queue := []string{id}; len(queue) > 0; queue = queue[1:] {
			e, known := r.get(queue[0])
			if !known || !yield(e.record) {
				return
			}
			for _, n := range e.record.Links {
				if !seen[n.ID] && r.lists(n.ID, queue[0]) {
					seen[n.ID], queue = true, append(queue, n.ID)
				}
			}
		}
	}
}

// planFor sorts the part and writes its plan. What the scenario lists comes first
// and in its order, so that a network that is whole again has its first design.
func (r *records) planFor(part []peer.Record) *Plan {
	rank := func(id string) int {
		if i, listed := r.roster.first.Index[id]; listed {
			return i
		}
		return math.MaxInt
	}
	slices.SortFunc(part, func(a, b peer.Record) int {
		return cmp.Or(cmp.Compare(rank(a.ID), rank(b.ID)), cmp.Compare(a.ID, b.ID))
	})
	var p peer.Plan
	index := make(map[string]int, len(part))
	for to, member := range part {
		p.Members = append(p.Members, member.Sensor)
		for _, n := range member.Links {
			if from, earlier := index[n.ID]; earlier && r.lists(n.ID, member.ID) {
				p.Links = append(p.Links, peer.Link{From: from, To: to, Weight: n.Weight})
			}
		}
		index[member.ID] = to
	}
	linkRank := func(l peer.Link) int {
		if place, listed := r.roster.linkRank[[2]int{rank(part[l.From].ID), rank(part[l.To].ID)}]; listed {
			return place
		}
		return math.MaxInt
	}
	slices.SortFunc(p.Links, func(a, b peer.Link) int {
		return cmp.Or(cmp.Compare(linkRank(a), linkRank(b)), cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	})
	p.Links = slices.CompactFunc(p.Links, func(a, b peer.Link) bool { return a.From == b.From && a.To == b.To })
	return r.roster.plan(peer.EncodePlan(p))
}
