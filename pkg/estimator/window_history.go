package estimator

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/audit"
)

// open reports whether tick is after the tail and not after the present.
func (w *Window) open(tick int64) bool { return tick > w.Tail() && tick <= w.present }

// place is that of an open tick in the log.
func (w *Window) place(tick int64) int { return len(w.log) - 1 - int(w.present-tick) }

func (w *Window) tick(tick int64) *audit.Tick { return w.log[w.place(tick)] }

// extend opens the ticks up to a new present.
func (w *Window) extend(present int64) {
	for k := max(w.present, w.Tail()) + 1; k <= present; k++ {
		w.makeRoom()
		w.log = append(w.log, w.newTick(k))
	}
	w.present, w.preview.from = present, nil
}

// makeRoom moves the log back to the start of its memory once it has reached the end.
func (w *Window) makeRoom() {
	if len(w.log) < cap(w.log) {
		return
	}
	if len(w.memory) < 2*len(w.log)+1 {
		w.memory = make([]*audit.Tick, 4*len(w.log)+1)
	}
	w.log = w.memory[:copy(w.memory, w.log)]
}

func (w *Window) newTick(k int64) *audit.Tick {
	last := len(w.unused) - 1
	if last < 0 {
		return &audit.Tick{K: k}
	}
	t := w.unused[last]
	t.Reset(k)
	w.unused = w.unused[:last]
	return t
}

func (w *Window) recycle(t *audit.Tick) {
	w.auditor.Release(t)
	w.unused = append(w.unused, t)
}

// changed drops all that was computed for tick and after.
func (w *Window) changed(tick int64) {
	w.filtered, w.preview.from = min(w.filtered, tick-1), nil
	if tick <= w.preview.basis {
		w.preview.basis = noBasis
	}
	w.stale = w.stale || w.cursor.Tick >= tick
}

// refilter drops all that was computed after the tail.
func (w *Window) refilter() {
	w.filtered, w.stale, w.preview.from = w.tail.Tick, true, nil
	w.preview.basis = noBasis
	w.preview.Reset()
	checkpoints := int64(max(checkpointBytes/w.auditor.StateBytes(), minCheckpoints))
	if w.auditor.ShortMemory {
		checkpoints = minCheckpoints
	}
	w.stride = (w.length + checkpoints - 1) / checkpoints
}

// restart follows a change in the tail. The ticks before it no longer lead there, so the
// audit cannot look back past it.
func (w *Window) restart() {
	for _, t := range w.log[:w.final] {
		w.recycle(t)
	}
	root := w.newTick(w.Tail())
	w.auditor.Root(root, w.tail)
	w.log, w.final = slices.Replace(w.log, 0, w.final, root), 1
	w.refilter()
}

// at returns the state at a tick from the tail to the present, to be read only.
func (w *Window) at(tick int64) *audit.State {
	from := w.tail
	w.preview.from = nil // which may be the cursor
	for k := min(tick, w.filtered); k > w.tail.Tick && from == w.tail; k-- {
		if saved := w.tick(k).State; saved != nil {
			from = saved
		}
	}
	if from.Tick == tick {
		return from
	}
	if w.stale || w.cursor.Tick < from.Tick || w.cursor.Tick > tick {
		w.cursor.Copy(from)
		w.stale = false
	}
	for w.cursor.Tick < tick {
		w.step(w.cursor)
	}
	w.filtered = max(w.filtered, tick)
	return w.cursor
}

// step takes a state through its next tick, and keeps it there if it will be needed.
func (w *Window) step(s *audit.State) {
	at := w.place(s.Tick + 1)
	w.file()
	w.arrivals.sort(w.log[at].Readings, w.auditor.Places())
	w.auditor.Step(s, w.log[:at+1])
	w.preview.past.keep(s, w.auditor.States())
	// The audit's anchors will do for a window that previews, as it seldom filters a tick again.
	between := w.stride < audit.AnchorSteps && !w.preview.used || w.auditor.Memory() == 1
	if t := w.log[at]; t.Anchor || t.K%w.stride == 0 && (t.Empty() || between) {
		w.auditor.Save(t, s)
	} else {
		w.auditor.Release(t)
	}
}

// maxLag is the widest spacing of the audit's anchors.
const maxLag = 2 * audit.AnchorSteps

// closeUpTo takes no more readings up to tick. The tail's state follows once it can be
// copied from a checkpoint.
func (w *Window) closeUpTo(tick int64) {
	switch lag := tick - w.tail.Tick; {
	case tick <= w.Tail():
	case lag < maxLag && tick <= w.filtered && w.tick(tick).State == nil:
		w.lag = lag
	default:
		w.finalize(tick)
	}
}

// catchUp makes the tail's state that of [Window.Tail].
func (w *Window) catchUp() { w.finalize(w.Tail()) }

// finalize moves the tail's state on to tick, which may be after the present.
func (w *Window) finalize(tick int64) {
	first, last := w.tail.Tick+1, min(tick, w.present)
	w.lag = 0
	switch {
	case last < first:
	case last == first && w.tick(last).State == nil:
		w.step(w.tail) // which leaves the cursor at the present
	default:
		w.tail.Copy(w.at(last))
	}
	for k := first; k <= last; k++ {
		t := w.log[w.final]
		if len(t.Input) > 0 {
			w.tailInput = k
		}
		if t.Empty() {
			w.recycle(t)
			w.log = slices.Delete(w.log, w.final, w.final+1)
			continue
		}
		if !t.Anchor {
			w.auditor.Release(t)
		}
		// The audit can only go back to an anchor.
		for w.final++; w.final > w.auditor.LookBack() || w.final > 1 && !w.log[0].Anchor; w.final-- {
			w.recycle(w.log[0])
			w.log = w.log[1:]
		}
	}
	w.auditor.Coast(&w.tail.State, tick)
	w.filtered = max(w.filtered, w.Tail())
	if !w.reserved && w.final > maxLag && !w.auditor.ShortMemory {
		w.reserve()
	}
}

// reserve takes at once all the memory that the log will need, so that no later tick
// allocates. The last final ticks show what that is.
func (w *Window) reserve() {
	w.reserved = true
	recent := w.log[w.final-maxLag : w.final]
	var readings, inputs int
	for _, t := range recent {
		readings, inputs = max(readings, cap(t.Readings)), max(inputs, cap(t.Input))
	}
	most := (w.auditor.LookBack()+maxLag-1)/maxLag*maxLag + int(w.length) + 1
	ticks := make([]audit.Tick, max(most-len(w.log)-len(w.unused), 0))
	for i := range ticks {
		if recent[i%maxLag].State != nil {
			w.auditor.Save(&ticks[i], w.tail)
		}
	}
	w.unused = slices.Grow(w.unused, len(ticks)+maxLag+1)
	for i := range ticks {
		w.recycle(&ticks[i])
	}
	for _, t := range append(w.log[:1:1], w.unused...) {
		t.Readings, t.Input = slices.Grow(t.Readings, max(readings-len(t.Readings), 0)), slices.Grow(t.Input, inputs)
	}
	// The first state is from before the audit knew the rows, so it would have to grow.
	if first := w.log[0].State; first != nil {
		w.log[0].State = new(audit.State)
		w.log[0].State.Copy(w.tail)
		w.log[0].State.Copy(first)
	}
	w.memory = make([]*audit.Tick, 4*most)
	w.log = w.memory[:copy(w.memory, w.log)]
}
