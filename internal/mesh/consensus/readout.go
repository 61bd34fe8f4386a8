package consensus

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/mesh/odds"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Disagreement is the square of the gaps to the neighbours, as a multiple of what
// the design expects.
const (
	// A disagreement above this is too large to be chance, so the variance is raised.
	unlikelyDisagreement = 12
	// If it stays above this for so many ticks, a new seed is quicker than waiting for the
	// loop.
	reseedDisagreement, reseedAfter = 1000, 20
	// An unusually large deviation is taken to be 2σ, so its square is divided by this.
	typicalDeviation = 4
	// The lossy readouts allow for this many lost messages in a row.
	coveredLosses = 2
	// With the paper's tuning, the disagreement is averaged over about four ticks. It counts
	// while the loss is above noLoss, which is for about 100 ticks after a lost message.
	averagingRate, noLoss = 0.25, 1e-3
	// At this loss the errors of the paper's tuning have long tails. The variance is then
	// doubled, and the node is not ok.
	tolerableLoss = 0.25
)

func (e *Engine) readout() []float64 {
	x := e.node.Readout(e.loss(), false)
	if x != nil {
		e.steady = e.node.Covariance().RawMatrix().Data
	}
	return x
}

// Finish ends a tick on which the node's reading had this normalised innovation squared. It
// writes the estimate, its covariance and each state's variance. It reports false if there is
// no estimate.
func (e *Engine) Finish(nis float64, into *estimator.Belief, variance []float64) bool {
	if !e.lossyAsked && (e.loss() > 0 || slices.ContainsFunc(e.ledgers, func(l ledger) bool { return !l.applied })) {
		e.prepare(true)
	}
	x := e.readout()
	e.updateExcess(nis) // also while there is no readout, whose first estimate must allow for it
	if x == nil {
		return false
	}
	if slices.ContainsFunc(x, linalg.OutOfRange) {
		e.broken, e.ruined = errDiverged, true
		return false
	}
	copy(into.X, x)
	for i, v := range e.steady {
		into.Covariance[i] = v + e.excess.covariance[i]
	}
	for i, v := range e.node.Variance() {
		variance[i] = v + max(e.excess.covariance[i*(len(x)+1)], 0)
	}
	return true
}

// updateExcess raises the excess covariance for silent links, and for an innovation or a
// disagreement that is too large for the steady state.
func (e *Engine) updateExcess(nis float64) {
	if e.recovering = max(e.recovering-1, 0); e.anySilent {
		e.recovering = 2 * coveredLosses
	}
	e.anySilent, e.heardSilenceHops = false, 0
	paperTuning := e.paperTuning()
	for i := range e.ledgers {
		l := &e.ledgers[i]
		if l.unheard++; l.applied {
			l.unheard = 0
		}
		e.anySilent, e.heardSilenceHops = e.anySilent || e.silent(l), max(e.heardSilenceHops, l.silenceHops)
		if l.unheard > coveredLosses || l.unheard > 0 && paperTuning {
			e.excess.add(inflation/float64(len(e.ledgers)), e.design.reduction)
		}
	}
	least, disagreement := e.nearExcess, e.node.Strain()
	if nis > odds.SuspectNIS {
		least = max(least, nis*(1+e.excess.ratio(e.steady))/typicalDeviation)
	}
	if disagreement > unlikelyDisagreement {
		least = max(least, disagreement/typicalDeviation)
	}
	// Under loss the paper's loop lags and oscillates. A lost message hides the disagreement
	// for a tick, so its mean over the last few ticks is used.
	if paperTuning {
		e.meanDisagreement += averagingRate * (disagreement - e.meanDisagreement)
		if loss := e.loss(); loss > noLoss {
			least = max(least, e.meanDisagreement, loss/tolerableLoss)
		}
	}
	if least > 0 {
		e.excess.raise(least, e.steady)
	}
	e.disagreeing++
	if disagreement <= reseedDisagreement {
		e.disagreeing = 0
	}
	if e.disagreeing > reseedAfter {
		e.broken, e.ruined = errFarApart, true
	}
}

// Ruined reports whether the estimate is unfit to seed another formation.
func (e *Engine) Ruined() bool { return e.ruined }

// Raw is the paper's x̆ (32), or nil if that has diverged.
func (e *Engine) Raw() []float64 {
	if slices.ContainsFunc(e.node.Raw(), linalg.OutOfRange) {
		return nil
	}
	return e.node.Raw()
}

// Steady returns the last estimate's covariance if that is one which never changes,
// and otherwise nil.
func (e *Engine) Steady() []float64 {
	if e.excess.active {
		return nil
	}
	return e.steady
}
