package forward

import "github.com/kalmesh/kalmesh/internal/codec/peer"

// doubt keeps covariance intersection from passing a wrong estimate off as a sound one.
// An estimate travels with a count: the ticks for which whoever takes it in must not
// call their own ok. A node that has a sound estimate of every state takes none in that has one.
type doubt struct {
	own       int  // the count for the node's own trouble
	blind     bool // some of its states are unseen
	inherited int
}

// SetDoubt says whether the last estimate may be wrong beyond its variance, and whether it
// lacks any state. The doubt is passed on for so many ticks.
func (e *Engine) SetDoubt(doubted, blind bool, ticks int) {
	if e.doubt.own, e.doubt.blind = 0, blind; doubted {
		e.doubt.own = ticks
	}
}

// InheritsDoubt reports whether the estimate rests on a neighbour's that was in doubt.
func (e *Engine) InheritsDoubt() bool { return e.doubt.inherited > 0 }

// tick returns the count for the next message. It falls on each hop, so no doubt can keep
// itself alive around a loop.
func (d *doubt) tick() int {
	d.inherited = max(d.inherited-1, 0)
	return max(d.own, d.inherited)
}

// accepts reports whether to take a neighbour's estimate in, and inherits its doubt if so.
func (d *doubt) accepts(f *peer.Forward) bool {
	if f.Doubt > 0 && d.own == 0 && d.inherited == 0 && !d.blind {
		return false
	}
	d.inherited = max(d.inherited, f.Doubt)
	return true
}
