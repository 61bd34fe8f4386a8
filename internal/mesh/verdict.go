package mesh

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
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
	if ahead := n.timeline.Clock().AheadOfDevice(); ahead > 0 {
		f.ClockOff, f.Wording.Setup = true, "its clock is "+timeline.Offset(ahead.Seconds())+" its device's"
	}
	lead, disputed := n.timeline.Clock().Disputed()
	if len(d.skews) == 0 && !disputed {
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
	} else if disputed {
		f.ClockOff, f.Wording.Setup = true, "its clock is "+d.offset(skew{ticks: lead})+" its neighbours'"
	}
}
