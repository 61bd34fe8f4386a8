package timeline

import (
	"math"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

// clockStep follows a jump of the node's wall clock until the neighbours have borne the new
// time out. Until then this clock is the suspect, and their silence does not clear it.
//
// A slow link looks like a sender's clock that is behind. So a message is compared with how
// late they came before the jump, and since any one may be later still, they vote.
type clockStep struct {
	usualLead float64       // of the quickest messages, in ticks; it is not positive
	by        time.Duration // 0 if no jump is in question
	votes     int           // for the new time
	lead      int64         // of the quickest message that kept the old time
	// deviceLags says that the device's last timestamp was by the old time, so that its readings
	// are placed too far in the past. That counts until the neighbours bear the new time out.
	deviceLags bool
}

// A message by the new time has two votes, so that it wins if the neighbours are evenly split.
const votesForNew, votesToWorkOn, votesToSettle = 2, 4, 12

func (s *clockStep) add(by, period time.Duration) {
	if s.by, s.votes, s.deviceLags = s.by+by, 0, false; s.by.Abs() < period {
		s.by = 0 // it has been set right again
	}
}

// hear takes a message that is so many ticks ahead, and reports whether the node may use it.
func (s *clockStep) hear(lead int64, period time.Duration) bool {
	if s.by == 0 {
		return true
	}
	byNew := float64(lead) - s.usualLead
	if byOld := byNew + float64(s.by)/float64(period); math.Abs(byOld) < math.Abs(byNew) {
		if s.votes >= 0 || lead > s.lead {
			s.lead = lead
		}
		s.votes = max(s.votes-1, -votesToSettle)
		return false
	}
	if s.votes += votesForNew; s.votes >= votesToSettle {
		s.by, s.votes = 0, 0
		return true
	}
	return s.votes >= votesToWorkOn
}

// noteAge takes the age of a timestamp from the node's own device, by the node's clock.
func (s *clockStep) noteAge(age time.Duration) { s.deviceLags = s.by > 0 && age > s.by/2 }

// noteLead takes that of a message which fits the timeline.
func (s *clockStep) noteLead(lead int64) {
	const forgetting = 1.0 / 16
	if s.by == 0 {
		s.usualLead = min(max(float64(lead), s.usualLead-forgetting), 0)
	}
}

// Disputed reports whether the wall clock has jumped and the neighbours' have not, and how
// many ticks their messages are ahead.
func (c *Clock) Disputed() (lead int64, disputed bool) {
	return c.step.lead, c.source == peer.Wall && c.step.votes < 0
}

// AheadOfDevice is how far the wall clock has jumped ahead, if the device's has not and no
// neighbour has settled which is right. Otherwise it is 0.
func (c *Clock) AheadOfDevice() time.Duration {
	if c.source != peer.Wall || !c.step.deviceLags || c.step.votes > 0 {
		return 0
	}
	return c.step.by
}
