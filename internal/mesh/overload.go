package mesh

import "time"

// Delayed says for how long the host has kept a deadline or a message waiting. A host in
// real time calls it before each Advance, and now and then while it works off its mailbox.
func (n *Node) Delayed(now time.Time, delay time.Duration) { n.timeline.Delayed(now, delay) }
