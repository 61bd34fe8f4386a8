package membership

import (
	"math"
	"math/bits"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/odds"
)

// Link is what a node knows of one neighbour, across formations.
type Link struct {
	inbox
	id     string
	weight float64
	// own says that the scenario or a flag gave it. Only such a link is asked for,
	// and kept for ever; the others live while the other end wants them.
	own bool

	met     bool // some message has come
	foreign bool // its last message was for another model
	up      bool // it is in the node's record
	awaited bool // ticks wait for its message
	gossip  []*peer.Gossip
	late    peer.Delta // the last message that missed its tick

	silent      int    // ticks in a row without a message
	good        int    // ticks with one, since it went down or came up
	unwanted    int    // ticks in a row on which not both records listed it
	missedRound bool   // a message has, since the last tick was counted
	cameLate    bool   // and it was the first of its tick
	lateInstead bool   // the last tick had only such a one
	slow        uint16 // a bit for each of the last ticks on which a round had only a late message
	flaps       int
	delivery    float64

	otherDigest, otherFormation int // ticks in a row on which it differed from the node
}

const (
	// provesLink is how many good ticks bring a link up. After freeFlaps, each flap
	// doubles that, up to maxDoublings times, and each forgiveAfter good ticks undo one.
	provesLink, freeFlaps, maxDoublings, forgiveAfter = 2, 2, 7, 25
	// deliveryRate makes the reported delivery a mean over about 30 ticks.
	deliveryRate = 0.03
	// suspectAfter is the number of silent ticks after which a neighbour may be dead.
	suspectAfter = 2
	// slowTicks of the last 16 make a link slow. A burst after a pause counts once.
	slowTicks = 10
)

func newLink(id string, weight float64, rounds int) *Link {
	return &Link{id: id, weight: weight, inbox: newInbox(rounds)}
}

// ID is the neighbour's.
func (l *Link) ID() string { return l.id }

// Up reports whether the link works, as far as this end can tell.
func (l *Link) Up() bool { return l.up }

// Awaited reports whether the neighbour has been heard lately.
func (l *Link) Awaited() bool { return l.awaited }

// Pending reports whether a message is worth waiting for. Once a later one has come
// it is not.
func (l *Link) Pending(k int64, round int) bool { return l.awaited && l.newest < l.position(k, round) }

// Latest returns the neighbour's message of a tick that has been counted or, on a
// slow link, the one that came in its place. It is nil if there is neither.
func (l *Link) Latest(k int64) *peer.Delta {
	if l.lateInstead {
		return &l.late
	}
	return l.Message(k, 0)
}

// MayBeDead reports whether the neighbour has missed the last ticks.
func (l *Link) MayBeDead() bool { return l.silent >= suspectAfter }

func (l *Link) isSlow() bool { return l.up && bits.OnesCount16(l.slow) >= slowTicks }

// observe counts one tick, and reports whether the link went down or came up.
func (l *Link) observe(heard bool, silenceLimit int) bool {
	if !heard {
		l.delivery *= 1 - deliveryRate
		l.silent++
		return l.silent >= silenceLimit && l.drop()
	}
	l.delivery += deliveryRate * (1 - l.delivery)
	l.silent = 0
	l.good++
	if l.up {
		if l.good%forgiveAfter == 0 {
			l.flaps = max(l.flaps-1, 0)
		}
		return false
	}
	// A link that keeps failing must work for longer and longer to be trusted.
	if l.good < provesLink<<min(max(l.flaps-freeFlaps, 0), maxDoublings) {
		return false
	}
	l.up, l.good, l.delivery = true, 0, 1
	return true
}

// drop takes the link down, and reports whether it was up.
func (l *Link) drop() bool {
	was := l.up
	if was {
		l.flaps++
	}
	l.up, l.awaited, l.good = false, false, 0
	return was
}

// lossMeter estimates the rate of random loss, from the gaps that ended.
type lossMeter struct{ lost, total float64 }

func (m *lossMeter) add(gap int) {
	const keep = 0.995 // a memory of 200 messages
	m.lost, m.total = keep*m.lost+float64(gap), keep*m.total+float64(gap+1)
}

// silenceLimit is the number of silent ticks that random loss would almost never
// explain. The ledger must still reach back that far.
func (m *lossMeter) silenceLimit(stated float64) int {
	const least, most = 8, 48
	const slight = 0.1 // at which least ticks are that unlikely
	rate := max(m.lost/(m.total+1), stated)
	if rate < slight {
		return least
	}
	return int(min(math.Ceil(math.Log(odds.FalseSilence)/math.Log(rate)), most))
}

func streak(count int, continues bool) int {
	if continues {
		return count + 1
	}
	return 0
}
