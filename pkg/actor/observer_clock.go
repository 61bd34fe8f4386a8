package actor

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
)

func (o *observerState) readClock(now time.Time) {
	if o.clock.Source() != peer.Counter {
		o.follow(now, timeline.Fits)
	}
}

// follow acts on what the clock makes of a message, and reports whether that is on
// the timeline.
func (o *observerState) follow(now time.Time, verdict timeline.Verdict) bool {
	if o.clock.Source() != peer.Counter {
		// The observer has no neighbours to ask: if any device counts, its k will show.
		if ticked := o.clock.Tick(now, true); ticked != timeline.Fits {
			o.breakAt(ticked, o.clock.First())
		}
	} else if verdict > timeline.Fits {
		o.breakAt(verdict, o.clock.First())
	}
	if !o.clock.Started() {
		return false
	}
	if due := o.clock.Due(); due > o.framed+maxBuffered {
		o.breakAt(timeline.Skipped, due)
	}
	o.buffer(now, o.clock.Due())
	return verdict != timeline.Ignored
}

// breakAt drops the ticks in hand, and goes on from another.
func (o *observerState) breakAt(verdict timeline.Verdict, first int64) {
	switch verdict {
	case timeline.Skipped:
		o.central.Advance(first - 1)
	case timeline.Stepped:
		o.central.Renumber(first - 1)
		o.watch.restart(first, true)
	default:
		first = o.restart(first)
	}
	o.buffers, o.framed, o.stepped = nil, first-1, first-1
	o.recount()
}

// restart begins a run, and returns its first tick.
func (o *observerState) restart(first int64) int64 {
	run, priorTick := o.clock.Run(), first-1
	if run != 0 {
		priorTick = min(priorTick, 0) // a plant's prior is that of its tick 0
		if !o.began && first > 1 {
			first++ // part of this tick went by before the observer listened
		}
	}
	if o.began {
		o.central.Inputs().StartOver(o.stepped, run)
	}
	o.central.Restart(first-1, priorTick)
	o.keptFilter().Resume(o.keeper, run)
	o.watch.restart(first, !o.began)
	o.began = true
	o.report(run, false)
	return first
}
