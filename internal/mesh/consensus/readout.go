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
	// Past this it is no chance, and the variance is raised.
	unlikelyDisagreement = 12
	// Past this for so many ticks, a new seed is quicker than the loop.
	hopelessDisagreement, hopelessFor = 1000, 20
	// A squared deviation is taken for this many standard deviations, squared.
	typicalDeviation = 4
	// The lossy readouts allow for this many lost messages in a row.
	coveredLosses = 2
	// The paper's loop is judged by about its last four ticks, for some 100 after a loss.
	ringingRate, noLoss = 0.25, 1e-3
	// At this loss its errors have long tails. Its variance is then doubled, and it is not ok.
	tolerableLoss = 0.25
)

func (e *Engine) readout() []float64 {
	x := e.node.Readout(e.loss(), false)
	if x != nil {
		e.steady = e.node.Covariance().RawMatrix().Data
	}
	return x
}

// Finish ends a tick on which the reading had this NIS. It writes the estimate and
// each state's variance, or reports false if it has none.
func (e *Engine) Finish(nis float64, into *estimator.Belief, variance []float64) bool {
	if !e.lossyAsked && (e.loss() > 0 || slices.ContainsFunc(e.ledgers, func(l ledger) bool { return !l.applied })) {
		e.prepare(true)
	}
	x := e.readout()
	e.weighExcess(nis) // also while there is no readout, whose first estimate must allow for it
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

// weighExcess adds what this tick has shown that the steady state does not allow for.
func (e *Engine) weighExcess(nis float64) {
	if e.recovering = max(e.recovering-1, 0); e.anySilent {
		e.recovering = 2 * coveredLosses
	}
	e.anySilent, e.inherited = false, 0
	asPrinted := e.asPrinted()
	for i := range e.ledgers {
		l := &e.ledgers[i]
		if l.unheard++; l.applied {
			l.unheard = 0
		}
		e.anySilent, e.inherited = e.anySilent || e.silent(l), max(e.inherited, l.doubt)
		if l.unheard > coveredLosses || l.unheard > 0 && asPrinted {
			e.excess.add(inflation/float64(len(e.ledgers)), e.design.gained)
		}
	}
	least, disagreement := e.nearExcess, e.node.Strain()
	if nis > odds.SuspectNIS {
		least = max(least, nis*(1+e.excess.ratio(e.steady))/typicalDeviation)
	}
	if disagreement > unlikelyDisagreement {
		least = max(least, disagreement/typicalDeviation)
	}
	// Under loss the paper's loop lags and rings. A lost message also hides that for a tick,
	// so it is the mean disagreement of the last few that counts.
	if asPrinted {
		e.ringing += ringingRate * (disagreement - e.ringing)
		if loss := e.loss(); loss > noLoss {
			least = max(least, e.ringing, loss/tolerableLoss)
		}
	}
	if least > 0 {
		e.excess.raise(least, e.steady)
	}
	e.disagreeing++
	if disagreement <= hopelessDisagreement {
		e.disagreeing = 0
	}
	if e.disagreeing > hopelessFor {
		e.broken, e.ruined = errFarApart, true
	}
}

// Ruined reports whether the estimate is unfit to seed another formation.
func (e *Engine) Ruined() bool { return e.ruined }

// Raw is the paper's x̆, or nil if that has diverged.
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
