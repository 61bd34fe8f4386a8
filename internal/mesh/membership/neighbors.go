package membership

import (
	"cmp"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

const (
	// maxGuests bounds the neighbours that a node takes on because they asked.
	maxGuests = 256
	// guestLease is how many ticks such a link outlives its use. An end that still
	// wants it asks again.
	guestLease = 64
	// A neighbour whose records differ for this many ticks is not hearing the repairs,
	// whatever its last record to come here says.
	unrepaired = 8
)

// Links are valid until the view is next told of something.
func (v *View) Links() []*Link { return v.links }

// Link returns nil for a node that is no neighbour.
func (v *View) Link(id string) *Link {
	for _, l := range v.links {
		if l.id == id {
			return l
		}
	}
	return nil
}

func (v *View) addLink(id string, weight float64) *Link {
	l := newLink(id, weight, v.config.Rounds)
	v.links = append(v.links, l)
	return l
}

func (v *View) removeLink(l *Link) {
	v.changed(l, l.drop(), "it no longer wants the link")
	v.links = slices.DeleteFunc(v.links, func(other *Link) bool { return other == l })
	if v.config.OnExpiry != nil {
		v.config.OnExpiry(l.id)
	}
}

// Requested takes a link request, and reports whether it makes a new neighbour.
// When there is no room, the guest that has been out of use the longest goes.
func (v *View) Requested(id string) (isNew bool) {
	if l := v.Link(id); l != nil {
		l.unwanted = 0
		return false
	}
	guests := slices.DeleteFunc(slices.Clone(v.links), func(l *Link) bool { return l.own })
	if len(guests) >= maxGuests {
		idle := slices.DeleteFunc(guests, (*Link).Up)
		if len(idle) == 0 {
			return false
		}
		v.removeLink(slices.MaxFunc(idle, func(a, b *Link) int { return cmp.Compare(a.unwanted, b.unwanted) }))
	}
	v.addLink(id, 1)
	return true
}

// Unanswered lists the neighbours to send a link request: those that the node wants
// and does not hear, or is not heard by. Running says whether it has had a tick.
func (v *View) Unanswered(running bool) []string {
	var ids []string
	for _, l := range v.links {
		if l.own && (!l.met || running && (!v.Mutual(l) || l.otherDigest > unrepaired)) {
			ids = append(ids, l.id)
		}
	}
	return ids
}

// Mutual reports whether both ends have the link in their records.
func (v *View) Mutual(l *Link) bool { return l.up && v.records.lists(l.id, v.id()) }

// Answered reports whether every neighbour that the node wants has been heard.
func (v *View) Answered() bool {
	return !slices.ContainsFunc(v.links, func(l *Link) bool { return l.own && !l.met })
}

// Meet takes the header of any message, and reports whether the sender runs the
// node's model.
func (v *View) Meet(l *Link, sameModel bool) bool {
	l.foreign = !sameModel
	if l.foreign {
		v.changed(l, l.drop(), "it runs another model")
	}
	l.met = l.met || sameModel
	return sameModel
}

func (l *Link) isForeign() bool { return l.foreign }

// Shunned reports whether the node is alone among neighbours of another model.
func (v *View) Shunned() bool {
	return !slices.ContainsFunc(v.links, (*Link).Up) && slices.ContainsFunc(v.links, (*Link).isForeign)
}

// Left takes a neighbour's goodbye.
func (v *View) Left(l *Link) {
	flaps := l.flaps
	v.changed(l, l.drop(), "it left")
	l.met, l.flaps = false, flaps // a goodbye is no flap
	if !l.own {
		v.removeLink(l)
	}
}

// Deliver takes a message that is on the node's timeline. If lost is set, the
// node only stops waiting for it.
func (v *View) Deliver(l *Link, d *peer.Delta, lost bool) {
	// A lost message is no sign of life, except in lock-step, where it stands for
	// the time that would have passed.
	if !l.awaited && (!lost || v.config.LockStep) && d.Tick >= v.tick-InboxTicks {
		l.awaited, l.silent = true, 0
	}
	if d.Tick > v.tick {
		l.put(d, lost, v.tick)
	}
}

// Late notes a message that has missed its round, whether or not its tick is over.
func (l *Link) Late(d *peer.Delta) {
	if l.missedRound = true; d.Round == 0 {
		l.cameLate = true
		l.late.CopyFrom(d)
	}
}

// GiveUp drops the neighbours that a round in lock-step has waited for in vain.
func (v *View) GiveUp(k int64, round int) {
	for _, l := range v.links {
		if l.Pending(k, round) {
			v.changed(l, l.drop(), "it does not answer")
		}
	}
}

// SilenceLimit is the number of silent ticks after which a link goes down.
func (v *View) SilenceLimit() int { return v.losses.silenceLimit(v.config.Loss) }

// Watch counts the tick of the node's own message for or against each link.
func (v *View) Watch(own *peer.Delta) {
	limit := v.SilenceLimit()
	for _, l := range v.links {
		d := l.Message(own.Tick, 0)
		heard := d != nil || l.cameLate
		l.slow <<= 1
		if l.missedRound && (d == nil || v.config.Rounds > 1) {
			l.slow |= 1
		}
		l.lateInstead, l.cameLate, l.missedRound = d == nil && heard, false, false
		if heard && l.up {
			v.losses.add(l.silent)
		}
		if d == nil && l.up {
			v.lost++
		}
		v.changed(l, l.observe(heard, limit), "it is silent")
		// In lock-step a lost message still arrives as word of its loss.
		if v.config.LockStep && l.met && l.newest >= l.position(own.Tick, 0) {
			l.awaited = true
		}
		if heard {
			l.compare(l.Latest(own.Tick), own)
		}
	}
}

func (l *Link) compare(d, own *peer.Delta) {
	l.otherDigest = streak(l.otherDigest, d.Digest != own.Digest)
	l.otherFormation = streak(l.otherFormation, d.Formation != own.Formation || d.Formation == 0)
}

// Slow reports whether a neighbour's messages mostly miss their round.
func (v *View) Slow() bool { return slices.ContainsFunc(v.links, (*Link).isSlow) }

// LostMessages counts those that did not come in time on a link that was up.
func (v *View) LostMessages() uint64 { return v.lost }

func (v *View) changed(l *Link, changed bool, whyDown string) {
	if !changed {
		return
	}
	if l.up {
		v.config.Log.Info("linked to a neighbour", "neighbor", l.id, "tick", v.tick+1)
	} else {
		v.config.Log.Warn("lost a neighbour: "+whyDown, "neighbor", l.id, "tick", v.tick+1)
	}
	v.announce()
}

// expireGuests ends the links that the other end has stopped using.
func (v *View) expireGuests() {
	for _, l := range slices.Backward(v.links) {
		if l.own {
			continue
		}
		l.unwanted = streak(l.unwanted, !v.Mutual(l))
		if l.unwanted > guestLease {
			v.removeLink(l)
		}
	}
}

// Health describes each link. Running says whether the node has had a tick.
func (v *View) Health(running bool) []peer.LinkHealth {
	var all []peer.LinkHealth
	for _, l := range v.links {
		health := peer.LinkHealth{ID: l.id, Delivery: l.delivery, Used: v.current != nil && v.current.Uses(l.id)}
		if !running {
			health.Delivery = math.NaN()
		}
		all = append(all, health)
	}
	return all
}
