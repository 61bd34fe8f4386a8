package actor

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// tickBuffer is what has come for one tick.
type tickBuffer struct {
	due                 time.Time
	entries             []nodeBuffer // by node
	readings, estimates int          // from those that the tick waits for
	truth               []float64
	central             wire.State
	targets             targetBuffers
}

type nodeBuffer struct {
	read, estimated bool
	y               []float64 // the tick's readings, one after another
	variances       []float64 // of y, up to the last reading that brought its own; 0 for the others
	rows            int
	dating          timeline.Dating
	estimate        wire.Estimate
}

// maxBuffered bounds the ticks in hand.
const maxBuffered = 4096

// buffer returns that of a tick on the timeline, or nil if the tick is past.
func (o *observerState) buffer(now time.Time, k int64) *tickBuffer {
	if k <= o.framed {
		return nil
	}
	for int64(len(o.buffers)) < k-o.framed {
		buf := &tickBuffer{}
		if last := len(o.spare) - 1; last >= 0 {
			buf, o.spare = o.spare[last], o.spare[:last]
		}
		buf.reset(now)
		o.buffers = append(o.buffers, buf)
	}
	return o.buffers[k-o.framed-1]
}

func (buf *tickBuffer) reset(now time.Time) {
	buf.due, buf.readings, buf.estimates, buf.truth = now, 0, 0, buf.truth[:0]
	buf.targets.reset()
	for i := range buf.entries {
		buf.entries[i].read, buf.entries[i].estimated = false, false
	}
}

func (buf *tickBuffer) entry(node int) *nodeBuffer {
	for len(buf.entries) <= node {
		buf.entries = append(buf.entries, nodeBuffer{})
	}
	return &buf.entries[node]
}

// recount brings the tallies in line with a change in who is up.
func (o *observerState) recount() {
	w := &o.watch
	if !w.changed {
		return
	}
	w.tally()
	for _, buf := range o.buffers {
		buf.readings, buf.estimates = 0, 0
		for _, node := range w.nodes {
			entry := buf.entry(node.index)
			if entry.read && node.awaited() {
				buf.readings++
			}
			if entry.estimated && node.expected() {
				buf.estimates++
			}
		}
	}
}
