package engine

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Result is one tick's estimate, and the facts that decide its status.
type Result struct {
	X, Raw, Variance []float64
	Covariance       []float64 // row-major
	Method           estimator.Method
	Outlier          bool // one of the node's own readings has just been rejected
	Facts            status.Facts
}

// disputedMargin is how much more uncertain the window may be than a consensus that
// is objected to, and still be published: that one's variance is too hopeful.
const disputedMargin = 1

// Finish ends the open tick. The result is valid until the next.
func (e *Engine) Finish() *Result {
	k, r, before := e.closed+1, &e.result, e.result.Method
	var trouble consensus.Trouble
	if e.consensus != nil {
		predicted := e.predictIfUnread(k)
		agreed := e.consensus.Finish(e.monitor.NIS, &e.belief, r.Variance)
		if agreed {
			trouble = e.consensus.Trouble()
		}
		if agreed && predicted != nil && forward.Uncertainty(predicted) < forward.Uncertainty(&e.belief) {
			e.belief = *predicted
			forward.Diagonal(predicted, r.Variance)
		}
		e.choose(k, agreed, trouble.Any())
	}
	e.closed, e.belief.Tick = k, k
	r.Facts.Reset(k)
	if e.phase.publishesConsensus() {
		e.publishConsensus(trouble)
	} else {
		e.publishWindow()
	}
	e.inputGaps.lacking = e.lacksInput(k)
	r.Facts.LacksInput = e.inputGaps.lacking
	e.observability.addTo(&r.Facts)
	if e.addOwnFacts(&r.Facts); e.window != nil {
		e.noteDoubt(&r.Facts)
	}
	r.X, r.Raw, r.Covariance = e.belief.X, e.belief.X, e.belief.Covariance
	if e.consensus != nil {
		if raw := e.consensus.Raw(); raw != nil && r.Method == estimator.MethodConsensus {
			r.Raw = raw
		}
		e.counters.Withdrawals += e.consensus.Settle(k)
	}
	if e.troubledFor++; !trouble.Any() || e.phase != Agreeing {
		e.troubledFor = 0
	}
	if e.memberSilentFor++; !trouble.Silence() || !e.phase.publishesConsensus() {
		e.memberSilentFor = 0
	}
	_, cause := status.Decide(&r.Facts, 0)
	e.hasBeenOK = (e.hasBeenOK || cause == status.None || cause == status.Prior) && (e.consensus == nil || !e.consensus.Ruined())
	e.countOutliers()
	e.followInput()
	if r.Method != before && (before != "" || r.Method == estimator.MethodForward) {
		e.config.Log.Info("the method is "+string(r.Method)+": "+e.why(), "method", r.Method, "tick", k)
	}
	return r
}

// predictIfUnread returns the last estimate's prediction on a tick that lacks the
// node's own reading. Where that reading has a high gain, its stand-in does worse.
func (e *Engine) predictIfUnread(k int64) *estimator.Belief {
	if _, y := e.config.Forward.Readings.At(k); !slices.ContainsFunc(y, math.IsNaN) {
		return nil
	}
	return forward.Predict(e.config.Policy.catalog.Scenario().Model, e.config.Forward.Inputs, peer.Belief(e.belief), k)
}

// choose sets the phase, while a consensus runs, by whose estimate is the better.
func (e *Engine) choose(k int64, agreed, troubled bool) {
	// By then the proposer has ended the consensus, unless the objection never reached it.
	if e.view.Disputed() {
		e.disputedUntil = k + objectionTicks
	}
	switch {
	case !agreed && e.window == nil:
		e.startWindow(e.closed)
		e.window.Begin(&peer.Delta{Header: peer.Header{Tick: k}}, forward.Quiet)
		e.bridging = true
		e.becomeEntering()
	case !agreed:
		e.becomeEntering()
	case e.window == nil:
	case k < e.disputedUntil:
		if e.phase == Leaving && e.windowHasCaughtUp() {
			e.becomeEntering()
		}
	case e.phase == Leaving, !troubled, e.bridging, forward.Uncertainty(&e.belief) < forward.Uncertainty(e.window.Past(0)):
		e.becomeAgreeing()
	}
}

// windowHasCaughtUp reports whether the window's estimate is better than that of a consensus
// which is objected to. After a misfit the window starts far back, and must first hear of every
// state. If it then finds a misfit too, its larger variance is the honest one.
func (e *Engine) windowHasCaughtUp() bool {
	asSure := forward.Uncertainty(e.window.Past(0)) < forward.Uncertainty(&e.belief)+disputedMargin
	if e.view.Dispute().Ground != peer.Misfit {
		return asSure
	}
	health := e.window.Health()
	return len(health.Unseen) == 0 && (asSure || health.Misfit)
}

func (e *Engine) publishConsensus(trouble consensus.Trouble) {
	r := &e.result
	e.history.add(&e.belief, e.consensus.Steady())
	r.Method = estimator.MethodConsensus
	if trouble.AddTo(&r.Facts); e.phase == Leaving {
		r.Facts.Changing, r.Facts.Wording.Change = true, "changing method"
	}
}

func (e *Engine) publishWindow() {
	r := &e.result
	e.window.Finish(&e.belief, r.Variance)
	e.bridging = e.bridging && e.mode() == forward.Quiet
	if r.Method = e.fallback; e.bridging {
		r.Method = estimator.MethodConsensus
	}
	e.addWindowFacts(&r.Facts)
}

// countOutliers counts each of the node's rejected readings once, whichever gate
// rejects it and however late.
func (e *Engine) countOutliers() {
	own, before := e.config.Forward.Readings, e.counters.Outliers
	count := func(k int64, rejected bool) {
		if slot, _ := own.At(k); (rejected || slot.Outlier) && !slot.Counted {
			slot.Outlier, slot.Counted = true, true
			e.counters.Outliers++
		}
	}
	screened := e.phase.publishesConsensus()
	count(e.closed, screened && e.monitor.Outlier || e.check.wild && e.check.withholds(e.closed))
	if !screened && e.window.Rejections() != e.rejections {
		e.rejections = e.window.Rejections()
		for k := max(e.closed-e.config.Forward.Window+1, 0); k <= e.closed; k++ {
			count(k, e.window.Rejected(k))
		}
	}
	e.result.Outlier = e.counters.Outliers > before
}

// why is the reason for the method in use.
func (e *Engine) why() string {
	dispute, f := e.view.Dispute(), e.view.Current()
	switch {
	case e.result.Method == estimator.MethodConsensus:
		return "the paper's assumptions hold"
	case f != nil && e.config.Policy.ruledOut(f.Members) != peer.NoObstacle:
		return e.config.Policy.explain(e.config.Policy.ruledOut(f.Members), f.Members)
	case dispute.Ground != peer.NoObjection:
		return e.explain(dispute)
	case f != nil && f.Reason.Obstacle != peer.NoObstacle:
		return f.Reason.Text
	}
	if e.proposal.ownTime {
		return "the devices keep their own time"
	}
	return "the node has yet to join a formation"
}
