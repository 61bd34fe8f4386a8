package timeline

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// ErrInputClash is a second value for one input on one tick. The first stands.
var ErrInputClash = errors.New("two publishers seem to send the same input; give each input a source of its own, or send null for the other's part")

// Inputs holds the known input by tick. Each part of it may come on its own. A part stays
// in force until its next value, unless it is an increment: those are added up within a
// tick, and are 0 on a tick that has none.
type Inputs struct {
	zero       []float64
	increments []bool

	// list is in order of tick, and has the whole input from each tick on which it may
	// change, which includes the one after an increment. entries has what each rests on.
	list    []peer.Input
	entries []inputEntry
	changed []int64

	sent    []int64 // by part: the last tick on which its own publisher gave it
	awaited []bool  // by part: the next tick waits for it

	heldUpUntil int64 // the tick on which the process last woke from being held up
}

// MayBeWaiting reports whether tick k passed while the process was held up. Its inputs may
// then still be in the mailbox, and will be dated by their arrival, which is too late.
func (in *Inputs) MayBeWaiting(k int64) bool { return k > 0 && k <= in.heldUpUntil }

type inputEntry struct {
	parts []inputPart
	seen  []incrementID // of the last increments, to know a duplicate
}

// inputPart is what has come for one part on one tick.
type inputPart struct {
	// A neighbour's sum of increments covers the same messages as the node's own, so the
	// two are kept apart, and the one of more messages counts.
	own, heard tally
	// byArrival is the sum of the increments that name no tick. Each node may put such a one
	// on another tick, so it is never passed on: a neighbour would count it twice.
	byArrival float64
	since     int64 // the last tick up to this one with a tally
}

type tally struct {
	value float64
	count uint64
}

func (p *inputPart) best() tally {
	if p.heard.count > p.own.count {
		return p.heard
	}
	return p.own
}

type incrementID struct {
	part     int
	k        int64
	t, value float64
}

// maxInputs bounds those that pile up while there are no ticks. The oldest go.
const maxInputs = 4096

// NewInputs is for a model with this many. Those that are marked are increments.
func NewInputs(size int, increments ...bool) Inputs {
	in := Inputs{
		zero: make([]float64, size), increments: make([]bool, size),
		sent: slices.Repeat([]int64{peer.NoInput}, size), awaited: make([]bool, size),
	}
	copy(in.increments, increments)
	return in
}

// Size is the number of values in an input.
func (in *Inputs) Size() int { return len(in.zero) }

// Fits reports whether u could be an input. It may leave out some parts, as NaN.
func (in *Inputs) Fits(u []float64) bool {
	return len(u) == in.Size() && slices.ContainsFunc(u, isGiven) &&
		!slices.ContainsFunc(u, func(v float64) bool { return isGiven(v) && linalg.OutOfRange(v) })
}

func isGiven(v float64) bool { return !math.IsNaN(v) }

func (in *Inputs) hasIncrement(u []float64) bool {
	for j, v := range u {
		if in.increments[j] && isGiven(v) {
			return true
		}
	}
	return false
}

// after is the index of the first input later than tick k.
func (in *Inputs) after(k int64) int {
	at, _ := slices.BinarySearchFunc(in.list, k+1, func(item peer.Input, k int64) int { return cmp.Compare(item.Tick, k) })
	return at
}

// At returns the input in force on tick k. Before any it is zero, at [peer.NoInput].
func (in *Inputs) At(k int64) peer.Input {
	if at := in.after(k); at > 0 {
		return in.list[at-1]
	}
	return peer.Input{Tick: peer.NoInput, U: in.zero}
}

// Between returns the inputs after one tick and up to another, until the next change.
func (in *Inputs) Between(from, to int64) []peer.Input {
	return in.list[in.after(from):in.after(max(from, to))]
}

// Changed lists the ticks whose input the last [Inputs.Give] or [Inputs.Merge] has set. A late
// part changes every later input, up to its own next value.
func (in *Inputs) Changed() []int64 { return in.changed }

// Add gives the input u of tick k. A second for the same tick counts only if replace is set.
func (in *Inputs) Add(k int64, u []float64, replace bool) bool {
	dating := ByCount
	if replace {
		dating = ByTime
	}
	isNew, _ := in.Give(k, &wire.Input{K: k, U: u}, dating) // a clash is no news
	return isNew
}

// Give takes a publisher's message for tick k, which must fit, and reports whether it is
// no repeat. Of two values for one tick the later counts, unless both name that tick.
func (in *Inputs) Give(k int64, m *wire.Input, dating Dating) (isNew bool, err error) {
	e := in.open(k, in.hasIncrement(m.U))
	for j, v := range m.U {
		switch p := &e.parts[j]; {
		case !isGiven(v):
			continue
		case !in.increments[j] && (p.own.count == 0 || dating != ByCount):
			p.own, isNew = tally{v, 1}, true
		case !in.increments[j]:
			if v != p.own.value && k == in.sent[j] {
				err = fmt.Errorf("input %d of tick %d is both %g and %g: %w", j+1, k, p.own.value, v, ErrInputClash)
			}
		case (m.T != 0 || dating == ByCount) && e.repeats(incrementID{j, m.K, m.T, v}):
		case dating == ByArrival:
			p.byArrival, isNew = p.byArrival+v, true
		default:
			p.own, isNew = tally{p.own.value + v, p.own.count + 1}, true
		}
		in.sent[j] = max(in.sent[j], k)
	}
	in.resolve(k)
	return isNew, err
}

// repeats reports whether the entry has had this increment, and remembers it.
func (e *inputEntry) repeats(id incrementID) bool {
	const remembered = 256
	if slices.Contains(e.seen, id) {
		return true
	}
	if len(e.seen) == remembered {
		e.seen = slices.Delete(e.seen, 0, remembered/2)
	}
	e.seen = append(e.seen, id)
	return false
}

// open begins a change to tick k, and returns its entry. A filter holds an input until the
// next, so after an increment there must be a next, with a 0.
func (in *Inputs) open(k int64, increment bool) *inputEntry {
	in.changed = in.changed[:0]
	if increment {
		in.insert(k + 1)
	}
	return &in.entries[in.insert(k)]
}

// insert returns the index of tick k's entry, and makes one in spare memory if need be.
func (in *Inputs) insert(k int64) int {
	if at := in.after(k); at > 0 && in.list[at-1].Tick == k {
		return at - 1
	}
	for i := 1; len(in.list) >= maxInputs && i < len(in.list); i++ {
		in.Trim(in.list[i].Tick)
	}
	at := in.after(k)
	in.list, in.entries = insertSpare(in.list, at), insertSpare(in.entries, at)
	item, e := &in.list[at], &in.entries[at]
	item.Tick, item.U = k, item.U[:0]
	e.parts, e.seen = e.parts[:0], e.seen[:0]
	for range in.Size() {
		item.U, e.parts = append(item.U, math.NaN()), append(e.parts, inputPart{}) // NaN, so that it counts as changed
	}
	return at
}

// insertSpare moves the item beyond a list's end to an index, so that its memory is used again.
func insertSpare[T any](list []T, at int) []T {
	last := len(list)
	list = slices.Grow(list, 1)[:last+1]
	spare := list[last]
	copy(list[at+1:], list[at:])
	list[at] = spare
	return list
}

// resolve works out the whole input on each tick from k on.
func (in *Inputs) resolve(k int64) {
	for i := in.after(k - 1); i < len(in.list); i++ {
		item, changed := &in.list[i], false
		for j := range item.U {
			p, v := &in.entries[i].parts[j], 0.0
			if p.since = peer.NoInput; i > 0 {
				v, p.since = in.list[i-1].U[j], in.entries[i-1].parts[j].since
			}
			best := p.best()
			if best.count > 0 {
				v, p.since = best.value, item.Tick
			}
			if in.increments[j] {
				v = best.value + p.byArrival
			}
			item.U[j], changed = v, changed || v != item.U[j]
		}
		if changed {
			in.changed = append(in.changed, item.Tick)
		}
	}
}

// Trim forgets what no tick from k on needs. It keeps each part's last value, however old.
func (in *Inputs) Trim(k int64) {
	current, kept := in.after(k)-1, 0
	if current < 1 {
		return
	}
	parts := in.entries[current].parts
	for i := range in.list {
		if i >= current || in.isLastOfAPart(in.list[i].Tick, parts) {
			in.list[kept], in.list[i] = in.list[i], in.list[kept]
			in.entries[kept], in.entries[i] = in.entries[i], in.entries[kept]
			kept++
		}
	}
	in.list, in.entries = in.list[:kept], in.entries[:kept]
}

// isLastOfAPart reports whether one of the parts was last given on tick k, or is an
// increment that ended on it.
func (in *Inputs) isLastOfAPart(k int64, parts []inputPart) bool {
	for j, p := range parts {
		if k == p.since || k == p.since+1 && in.increments[j] {
			return true
		}
	}
	return false
}

// Begin is told of a first tick. An input from far beyond it was placed by the wall
// clock before the counter won, and has been in force all along.
func (in *Inputs) Begin(first int64) {
	if last := len(in.list) - 1; last >= 0 && in.list[last].Tick > first+maxInputs {
		in.StartOver(in.list[last].Tick, 0)
	}
}

// StartOver is for a timeline whose ticks are numbered anew after tick k. A plant's
// new run has its own inputs. Devices, with run 0, do not undo what a controller has
// set, so that stays in force, as older than any other.
func (in *Inputs) StartOver(k int64, run uint32) {
	held := slices.Clone(in.At(k).U)
	for j := range held {
		if at := in.after(k); at == 0 || in.increments[j] || in.entries[at-1].parts[j].since == peer.NoInput {
			held[j] = math.NaN()
		}
	}
	in.list, in.entries = in.list[:0], in.entries[:0]
	if run == 0 && in.Fits(held) {
		in.Add(0, held, true)
	}
	clear(in.sent)
}

// lastSent is the last tick on which any part of u has come from its publisher.
func (in *Inputs) lastSent(u []float64) int64 {
	var last int64
	for j, v := range u {
		if isGiven(v) {
			last = max(last, in.sent[j])
		}
	}
	return last
}

// Pauses reports whether a part came for tick k, and has yet to come for the next.
func (in *Inputs) Pauses(k int64) bool {
	return slices.ContainsFunc(in.sent, func(sent int64) bool { return max(sent, 0) == k })
}

// await has the next tick wait for the parts that have come for tick k or later.
func (in *Inputs) await(k int64) {
	for j, sent := range in.sent {
		in.awaited[j] = sent >= k
	}
}

// lacks reports whether tick k still waits for a part.
func (in *Inputs) lacks(k int64) bool {
	for j, sent := range in.sent {
		if in.awaited[j] && sent < k {
			return true
		}
	}
	return false
}
