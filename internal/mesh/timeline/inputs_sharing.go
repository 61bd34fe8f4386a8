package timeline

import (
	"math/bits"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

// RecentInputs is the number of ticks that [peer.HeldInputs] covers one by one.
const RecentInputs = 16

// Held says which inputs up to tick k there are to pass on.
func (in *Inputs) Held(k int64) peer.HeldInputs {
	held, end := peer.HeldInputs{Tick: peer.NoInput}, in.after(k)
	if end == 0 {
		return held
	}
	last := in.entries[end-1].parts
	for _, p := range last {
		held.Tick = max(held.Tick, p.since)
	}
	for j, p := range last {
		held.Shortfall += weight(j, 0) * (held.Tick - p.since)
	}
	for i := in.after(k - RecentInputs); i < end; i++ {
		if !in.entries[i].hasTally() {
			continue
		}
		held.Recent |= 1 << (k - in.list[i].Tick)
		for j := range in.entries[i].parts {
			held.Shortfall += weight(j, in.list[i].Tick) * (1 - int64(in.entries[i].parts[j].best().count))
		}
	}
	return held
}

// weight scatters the parts of each tick over 1 to 2¹⁶, so that nodes which lack different ones differ in
// their shortfall. One of them then shares what it has, and after that the other.
func weight(part int, k int64) int64 {
	const golden = 0x9e3779b97f4a7c15
	x := (uint64(k)<<16 + uint64(part+1)) * golden
	return 1 + int64((x^x>>29)*golden>>48)
}

func (e *inputEntry) hasTally() bool {
	return slices.ContainsFunc(e.parts, func(p inputPart) bool { return p.best().count > 0 })
}

// Wanted is the tick after which a neighbour lacks inputs, given those that it held on
// tick k. It reports false if the neighbour lacks none.
func (in *Inputs) Wanted(theirs peer.HeldInputs, k int64) (after int64, lacks bool) {
	ours := in.Held(k)
	// A later value mends a held input, but nothing mends a lost increment. If even the
	// oldest of the recent ones is lost, the gap may reach further back.
	if lost := ours.Recent &^ theirs.Recent; slices.Contains(in.increments, true) && lost != 0 && bits.Len16(lost) == bits.Len16(ours.Recent) {
		return peer.NoInput, true
	}
	return min(theirs.Tick, k-RecentInputs), theirs.Lacks(ours)
}

// Share returns copies of what has been given after one tick and up to another, and of
// any older part that is then still the last.
func (in *Inputs) Share(after, k int64) (shared []peer.Input) {
	end := in.after(k)
	for i, item := range in.list[:end] {
		if e := &in.entries[i]; e.hasTally() && (item.Tick > after || in.isLastOfAPart(item.Tick, in.entries[end-1].parts)) {
			shared = append(shared, e.tallies(item.Tick))
		}
	}
	return shared
}

func (e *inputEntry) tallies(k int64) peer.Input {
	item := peer.Input{Tick: k}
	for _, p := range e.parts {
		item.U, item.Counts = append(item.U, p.best().value), append(item.Counts, p.best().count)
	}
	if !slices.ContainsFunc(item.Counts, func(count uint64) bool { return count != 1 }) {
		item.Counts = nil
	}
	return item
}

// FitsShared reports whether a neighbour's input could be one of these.
func (in *Inputs) FitsShared(item peer.Input) bool {
	return in.Fits(item.U) && (len(item.Counts) == 0 || len(item.Counts) == in.Size())
}

// Merge takes the parts of a neighbour's input that the node lacks. It must fit.
func (in *Inputs) Merge(item peer.Input) {
	e := in.open(item.Tick, in.hasIncrement(item.U))
	for j, v := range item.U {
		heard := tally{v, 1}
		if len(item.Counts) > 0 {
			heard.count = item.Counts[j]
		}
		switch p := &e.parts[j]; {
		case heard.count <= p.best().count:
		case in.increments[j]:
			p.heard = heard
		default:
			p.own = tally{v, 1}
		}
	}
	in.resolve(item.Tick)
}
