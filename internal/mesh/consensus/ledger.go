package consensus

import (
	"math/bits"

	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// window is how many ticks a term may stay unconfirmed.
const window = estimator.MaxAge

// ledger keeps one link symmetric. A node applies its term at once and keeps it
// here. If the other end turns out not to have applied its own, the term is
// withdrawn. Both masks have bit t for the tick t+1 before the open one.
type ledger struct {
	link *membership.Link // nil if the node does not know the neighbour
	to   int              // the neighbour, as a member
	slot int              // of this node in the neighbour's list of missed ticks

	searched, bridge bool // whether the formation falls apart without the link

	doubt       int  // in the neighbour's last message
	met         bool // the neighbour has been heard in this formation
	applied     bool // on the open tick
	unheard     int  // ticks in a row without
	unconfirmed uint64
	missed      uint64
	width       int
	gaps        []float64 // by tick
}

func (l *ledger) gap(k int64) []float64 { return l.gaps[int(k%window)*l.width:][:l.width] }

// settle takes the neighbour's word on the ticks before k, and calls withdraw for
// each term that it did not match.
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
