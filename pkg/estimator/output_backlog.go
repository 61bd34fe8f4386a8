package estimator

// A readout uses the history of a node's signals, in a form that is known only once the
// readout is fitted. Until then the node stores the signals themselves. Replaying them gives
// the estimates of a readout that was there from the start.

// backlogTicks is how many ticks are stored. Older ones no longer matter, since the slowest
// section of a memory decays to 10⁻¹³ in that time.
const backlogTicks = 1024

// backlog is a ring of the ticks that had no readout.
type backlog struct {
	ticks []pendingTick
	count int // since it was last empty, with those that have been overwritten
}

type pendingTick struct {
	signals, y, raw []float64
	lost            []int
	level           int
}

// postpone keeps this tick's signals, all but those of the local filter.
func (n *Node) postpone(level int) {
	b, l := &n.out.backlog, n.design.layout(n.index, nil)
	if b.count == len(b.ticks) && b.count < backlogTicks {
		b.ticks = append(b.ticks, pendingTick{signals: make([]float64, l.signals)})
	}
	t := &b.ticks[b.count%backlogTicks]
	b.count++
	t.lost = n.recordSignals(l, t.signals, t.lost)
	t.y, t.raw, t.level = append(t.y[:0], n.y...), append(t.raw[:0], n.raw...), level
}

// catchUp takes the postponed ticks into the history.
func (n *Node) catchUp(l layout) {
	o := &n.out
	first := max(o.backlog.count-backlogTicks, 0)
	for k := first; k < o.backlog.count; k++ {
		t := &o.backlog.ticks[k%backlogTicks]
		copy(o.features, t.signals)
		if n.filterLocally(l, t.y, t.raw); k > 0 && k == first {
			// The local filter has missed readings, and starts again from the raw estimate.
			copy(o.local, t.raw)
			clear(o.features[l.local:l.signals])
		}
		if r := n.design.readouts.get(n.index, t.level); r != nil && len(t.lost) > 0 {
			o.guessLostGaps(r, t.lost)
		}
		l.memory.advance(o.features, o.cosines, l.signals)
	}
	o.backlog = backlog{}
}
