package engine

import (
	"math/bits"
	"strconv"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
)

const (
	// An isolated missing reading is no reason to leave the consensus. Two in a row are,
	// and so are this many in the last 32 ticks.
	frequentMisses = 3
	// An objection stands until this many ticks have given no ground for it.
	objectionTicks = 64
	// An objection this soon after the start goes back to it, where the prior is exact.
	startTicks = 16
	graceTicks = 6
)

// Regularity follows whether one node meets the paper's assumptions. The zero value
// is for a node that has had no tick.
type Regularity struct {
	heard     bool
	ticks     int64
	misses    uint32 // a bit for each of the last ticks
	calm      int
	objection peer.Objection
}

// Evidence is what one tick shows.
type Evidence struct {
	Regular     bool // each value came once, in time, and passed the gate
	Contradicts bool // the reading is far from the prediction
	// Misfit says that the readings have not been what the model says, since some tick.
	Misfit    bool
	Wild      bool // this one alone is not, which counts as a misfit if it recurs
	Since     int64
	Suspect   bool // as in [peer.Objection]
	SlowLinks bool
	LateInput int64 // by so many ticks
}

// Observe returns the objection that stands on tick k.
func (r *Regularity) Observe(k int64, e Evidence) peer.Objection {
	r.ticks++
	// A node that starts in mid-run has a few ticks for its device to find it.
	r.heard = r.heard || e.Regular || k == 1 || r.ticks > graceTicks
	e.Regular = e.Regular || !r.heard
	r.misses <<= 1
	if !e.Regular {
		r.misses |= 1
	}
	run, first := bits.TrailingZeros32(^r.misses), k == 1
	irregular := !e.Regular && (first || run > 1 || bits.OnesCount32(r.misses) >= frequentMisses)
	ground, since := peer.NoObjection, k-int64(max(run, 1))+1
	switch {
	case e.LateInput > 0:
		ground, since = peer.LateInput, min(since, k-e.LateInput)
	case first && e.Contradicts:
		ground = peer.ContradictedPrior
	case e.Misfit, irregular && e.Wild:
		ground, since = peer.Misfit, max(min(since, e.Since), 1)
	case irregular:
		ground = peer.IrregularReadings
	case e.SlowLinks:
		ground = peer.SlowLinks
	}
	r.calm++
	if ground != peer.NoObjection || bits.OnesCount32(r.misses) > 1 {
		r.calm = 0
	}
	switch {
	case r.calm >= objectionTicks:
		r.objection = peer.Objection{}
	case ground == peer.NoObjection || r.objection.Ground != peer.NoObjection:
	case r.ticks <= startTicks:
		r.objection = peer.Objection{Ground: ground, Since: k - r.ticks + 1}
	default:
		r.objection = peer.Objection{Ground: ground, Since: since}
	}
	r.objection.Suspect = e.Suspect
	return r.objection
}

// Skip counts ticks that went by unseen as one miss: devices that read seldom make
// one such gap after another.
func (r *Regularity) Skip() {
	r.misses, r.ticks = r.misses<<1|1, max(r.ticks, startTicks)
}

func (e *Engine) explain(dispute membership.Dispute) string {
	node := dispute.Node
	switch dispute.Ground {
	case peer.ContradictedPrior:
		return "the first reading of " + node + " contradicts the prior"
	case peer.Misfit:
		return "the readings of " + node + " do not fit the estimate"
	case peer.LateInput:
		return "an input came late to " + node
	case peer.SlowLinks:
		if rounds := e.config.Forward.Rounds; rounds > 1 {
			return "the links of " + node + " are too slow for " + strconv.Itoa(rounds) + " rounds in a period"
		}
		return "messages take longer than a period to reach " + node
	}
	return "the readings of " + node + " are irregular"
}
