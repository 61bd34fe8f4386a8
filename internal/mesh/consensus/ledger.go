package consensus

import (
	"math/bits"

	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// window is how many ticks a term may stay unconfirmed.
const window = estimator.MaxAge

// ledger keeps aᵢⱼ = aⱼᵢ on one link, as the sum (34) requires. A node applies its term at
// once and records it here. If the neighbour later reports that it missed that tick, the term
// is withdrawn. In the masks unconfirmed and missed, bit t stands for t+1 ticks before the
// open one.
type ledger struct {
	link *membership.Link // nil if the node does not know the neighbour
	to   int              // the neighbour, as a member
	slot int              // of this node in the neighbour's list of missed ticks

	searched, bridge bool // whether the formation falls apart without the link

	silenceHops int  // in the neighbour's last message
	met         bool // the neighbour has been heard in this formation
	applied     bool // on the open tick
	unheard     int  // ticks in a row without a message
	unconfirmed uint64
	missed      uint64
	width       int
	gaps        []float64 // by tick
}

func (l *ledger) gap(k int64) []float64 { return l.gaps[int(k%window)*l.width:][:l.width] }

// settle takes the mask of ticks before k that the neighbour missed, and calls withdraw for
// each term that this node applied on one of them.
func (l *ledger) settle(k int64, theyMissed uint64, withdraw func(gap []float64, age int)) {
	for lone := l.unconfirmed & theyMissed; lone != 0; lone &= lone - 1 {
		age := bits.TrailingZeros64(lone) + 1
		withdraw(l.gap(k-int64(age)), age)
	}
	l.unconfirmed = 0
}

// record notes the gap applied on tick k, or nil for none. It reports false if a
// term has now gone unconfirmed for too long to be withdrawn.
func (l *ledger) record(k int64, gap []float64) bool {
	intact := l.unconfirmed>>(window-1) == 0
	l.unconfirmed, l.missed = l.unconfirmed<<1, l.missed<<1
	if gap == nil {
		l.missed |= 1
	} else {
		l.unconfirmed |= 1
		copy(l.gap(k), gap)
	}
	return intact
}
