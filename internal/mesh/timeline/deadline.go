package timeline

import (
	"math/bits"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

// The shares of a period that a tick may take. The node's own reading gets less
// than a neighbour's message, so that a node which lacks it is still in time.
const (
	readingShare = 0.7
	messageShare = 0.9
	// With several rounds, the first ends by half a period and the last as above.
	firstRoundShare      = 0.5
	severalRoundsReading = readingShare / 2
	// A device that has lately missed more than one tick gets this fraction of its share, since
	// its neighbours' estimates wait with it.
	unexpected = 10
	// In lock-step a reading, and each further round, get this fraction of the timeout.
	timeoutPart = 4

	// LongestWallWait bounds a round. On the wall all nodes begin a tick together, so however long the period is, a
	// message that takes longer than this is not coming.
	LongestWallWait = 5 * time.Second

	forever = 100 * 365 * 24 * time.Hour
)

// ReadingDeadline is when a tick that is Due begins without its reading or input,
// if it lacks one.
func (t *Timeline) ReadingDeadline() (deadline time.Time, waiting bool) {
	k, c := t.closed+1, &t.config
	slot, _ := t.readings.At(k)
	lacksInput := t.inputs.lacks(k)
	if t.clock.source == peer.Wall || (slot.Came || t.readings.rows == 0) && !lacksInput || c.Period == 0 && t.newest > k {
		if t.Overloaded() {
			return t.heard(k), true // it first takes all that is in its mailbox, to learn how far behind it is
		}
		return time.Time{}, false
	}
	var wait time.Duration
	switch {
	case c.Period == 0 && c.Timeout == 0:
		return t.heard(k).Add(forever), true
	case c.Period == 0:
		wait = c.Timeout / timeoutPart
	case c.Rounds > 1:
		wait = t.share(severalRoundsReading)
	default:
		wait = t.share(readingShare)
	}
	if bits.OnesCount8(t.absences) > 1 && !lacksInput {
		wait /= unexpected
	}
	return t.heard(k).Add(wait), true
}

// RoundDeadline is when the round ends without a neighbour's message. For one that
// may be dead it counts from when the tick fell due, so that a late node catches up.
func (t *Timeline) RoundDeadline(mayBeDead bool) time.Time {
	c := &t.config
	switch {
	case c.Period == 0 && c.Timeout == 0:
		return t.openedAt.Add(forever)
	case c.Period == 0:
		return t.openedAt.Add(c.Timeout + time.Duration(t.round)*c.Timeout/timeoutPart)
	case t.Overloaded():
		return t.openedAt.Add(t.overload.patience())
	}
	share := messageShare
	if c.Rounds > 1 {
		share = firstRoundShare + (messageShare-firstRoundShare)*float64(t.round)/float64(c.Rounds-1)
	}
	if t.clock.Due() > t.closed+lead {
		share /= 2 // to catch up
	}
	if mayBeDead {
		return t.heard(t.closed + 1).Add(t.share(share))
	}
	return t.openedAt.Add(t.share(share))
}

func (t *Timeline) share(of float64) time.Duration {
	if t.clock.source == peer.Wall {
		return time.Duration(of * float64(min(t.config.Period, LongestWallWait)))
	}
	return time.Duration(of * float64(t.config.Period))
}
