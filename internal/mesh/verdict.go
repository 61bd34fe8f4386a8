package mesh

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
)

// addSetupFacts adds the faults that cut a node off, and that no protocol can mend.
func (n *Node) addSetupFacts(f *status.Facts) {
	d, links := &n.doctor, n.view.Links()
	if !d.hasRead {
		f.Wording.Unread = n.config.Subject
	}
	if n.view.Shunned() {
		f.OtherModel, f.Wording.Setup = true, d.otherModel()
		return
	}
	if len(d.skews) == 0 && !n.step.contested {
		return
	}
	for l, s := range d.skews {
		if s.age++; s.age > n.view.SilenceLimit() {
			delete(d.skews, l) // a neighbour that is gone may have had the wrong clock
		} else {
			d.skews[l] = s
		}
	}
	at := slices.IndexFunc(links, func(l *membership.Link) bool { return d.skews[l].count >= chronic })
	// A link whose messages are all off the timeline is about to go down, and bears nothing out.
	agrees := func(l *membership.Link) bool { return l.Up() && d.skews[l].count == 0 }
	if at >= 0 && !slices.ContainsFunc(links, agrees) {
		f.ClockOff, f.Wording.Setup = true, "its clock is "+d.offset(d.skews[links[at]])+" its neighbours'"
	} else if n.step.contested {
		f.ClockOff, f.Wording.Setup = true, "its clock is "+d.offset(skew{ticks: n.step.lag})+" its neighbours'"
	}
}

// clockStep is how far the node's wall clock has jumped since a neighbour last agreed with
// it. That makes this clock the suspect, and the neighbours' silence does not clear it.
type clockStep struct {
	ticks     int64
	contested bool  // a neighbour has kept the old time
	lag       int64 // how far its messages are ahead
}

// hear takes a message that is so many ticks ahead. On a slow link none is exactly on time,
// so it counts for whichever time is nearer.
func (s *clockStep) hear(ahead int64) {
	switch byOldTime := ahead + s.ticks; {
	case max(byOldTime, -byOldTime) >= max(ahead, -ahead):
		*s = clockStep{}
	case !s.contested:
		s.contested, s.lag = true, ahead
	}
}
