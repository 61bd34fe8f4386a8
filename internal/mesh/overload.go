package mesh

import "time"

// Delayed says for how long the host has kept a deadline or a message waiting. A host in
// real time calls it before each Advance, and now and then while it works off its mailbox.
func (n *Node) Delayed(now time.Time, delay time.Duration) { n.timeline.Delayed(now, delay) }

// noteSkip counts the ticks that the timeline has passed over, and logs why. An overloaded
// node skips again and again, and says so once.
func (n *Node) noteSkip(last, closed int64) {
	n.skipped += uint64(max(closed-last, 0))
	if !n.timeline.Overloaded() {
		n.config.Log.Warn("skipping ahead", "from", last, "to", closed+1)
		return
	}
	if !n.overloaded {
		n.config.Log.Warn("this machine cannot keep up, so ticks and their readings are skipped; give a longer period", "period", n.config.Period, "tick", last)
	}
	n.overloaded = true
	n.engine.Postpone()
}

// noteRecovery logs the end of an overload.
func (n *Node) noteRecovery() {
	if n.overloaded && !n.timeline.Overloaded() {
		n.overloaded = false
		n.config.Log.Info("this machine keeps up again", "skipped", n.skipped, "tick", n.timeline.Closed())
	}
}
