package engine

import (
	"errors"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

const (
	// After the last objection a part waits this long to return to consensus, twice as
	// long each time up to maxDoublings, until it has gone forgiveAfter ticks without one.
	returnAfter, maxDoublings, forgiveAfter = 64, 8, 1 << 15
	// The window has settled at this multiple of the steady variance. Covariance
	// intersection stays well above that, by up to the number of nodes.
	settled, settledIntersection = 2, 100
	// hintLifetime is how long a hint from a running consensus is a good seed for the next.
	hintLifetime = 64
	// reviewInterval is how often a proposer that forwards looks whether it still must.
	reviewInterval = 4
)

// proposal is what the engine keeps for the times when its node proposes.
type proposal struct {
	disputedFor    int   // ticks in a row
	calmFor        int64 // ticks since then
	episodes       int   // disputes that have ended a consensus
	ownTime        bool  // the devices keep it
	hintValidUntil int64
	filteredFor    int64 // ticks since a consensus last ran

	couldAgree         *membership.Formation // one with no loop that the last review found could have one
	building, readying *consensus.Design     // those that a job has been started for
}

// Review counts the tick that has closed.
func (e *Engine) Review() {
	p := &e.proposal
	p.filteredFor++
	if e.consensus != nil {
		p.filteredFor = 0
	}
	if !e.view.Disputed() {
		p.disputedFor = 0
		p.calmFor++
		if p.calmFor > forgiveAfter {
			p.episodes = 0
		}
		return
	}
	if p.episodes == 0 || p.disputedFor == 0 && p.calmFor >= p.pause() {
		p.episodes++
	}
	p.disputedFor, p.calmFor = p.disputedFor+1, 0
}

func (p *proposal) pause() int64 {
	if p.episodes == 0 {
		return 0
	}
	return returnAfter << min(p.episodes-1, maxDoublings)
}

var errObjected = errors.New("the consensus was objected to")

// Broken is part of [membership.Proposer], as are Suits and Terms.
func (e *Engine) Broken() error {
	switch {
	case e.consensus == nil:
		return nil
	case e.closed < e.disputedUntil && !e.view.Disputed():
		return errObjected
	}
	return e.consensus.Broken()
}

// Suits reports whether a formation may stay. A disputed consensus goes on until the windows'
// readings have had time to spread.
func (e *Engine) Suits(f *membership.Formation) bool {
	if len(f.Loop) > 0 {
		return e.consensus == nil || e.proposal.disputedFor <= f.Members.Hops && !e.consensus.Expired(e.closed)
	}
	if e.closed%reviewInterval == 0 {
		e.proposal.couldAgree = nil
		if d, _ := e.consensusFor(f.Members); d != nil {
			e.proposal.couldAgree = f
		}
	}
	return e.proposal.couldAgree != f || e.proposal.disputedFor > 0
}

// Terms waits for a design only while the old consensus can go on meanwhile.
func (e *Engine) Terms(plan *membership.Plan) (peer.Terms, bool) {
	d, obstacle := e.consensusFor(plan)
	switch {
	case d != nil:
		return peer.Terms{Loop: d.Coefficients(), Seed: e.seed()}, true
	case obstacle == peer.Designing && e.hasConsensusSeed(), (obstacle == peer.Designing || obstacle == peer.NoSeed) && e.awaitsHint():
		return peer.Terms{}, false
	}
	reason := peer.Reason{Obstacle: obstacle, Text: e.config.Policy.explain(obstacle, plan)}
	if dispute := e.view.Dispute(); obstacle == peer.Objected {
		reason.Text = e.explain(dispute)
	}
	return peer.Terms{Reason: reason, Seed: peer.Belief{Tick: e.closed}}, true
}

// consensusFor returns the design to run now, or else what stands in its way.
func (e *Engine) consensusFor(plan *membership.Plan) (*consensus.Design, peer.Obstacle) {
	policy, p := e.config.Policy, &e.proposal
	if obstacle := policy.ruledOut(plan); obstacle != peer.NoObstacle {
		return nil, obstacle
	}
	if p.disputedFor > 0 {
		return nil, peer.Objected
	}
	if p.calmFor < p.pause() {
		return nil, peer.Irregular
	}
	// In lock-step a design holds up the ticks, and only their number may decide when.
	d, slow := policy.designs.Find(plan, nil), policy.slow(plan)
	if slow && e.config.Consensus.LockStep && p.filteredFor < policy.paysAfter(plan) {
		return nil, peer.SlowDesign
	}
	if !d.IsReady() && d != p.readying {
		p.readying = d
		e.config.Consensus.Compute(d.Ready)
	}
	switch {
	case !d.IsReady() && slow:
		return nil, peer.SlowDesign
	case !d.IsReady():
		return nil, peer.Designing
	case unfit(d) != peer.NoObstacle:
		return nil, unfit(d)
	case len(e.result.Facts.Faulty) > 0:
		return nil, peer.FaultySensor
	case e.consensus == nil && e.windowInDoubt, !e.hasConsensusSeed() && (e.inputGaps.lacking || !e.hasSettled(plan, d)):
		return nil, peer.NoSeed
	}
	return d, peer.NoObstacle
}

// hasConsensusSeed reports whether the node's estimate is that of a consensus.
func (e *Engine) hasConsensusSeed() bool {
	return e.consensus != nil && e.hasBeenOK || e.closed < e.proposal.hintValidUntil
}

// awaitsHint reports whether the node has just started beside a running consensus, whose
// estimate will serve as the seed.
func (e *Engine) awaitsHint() bool {
	return e.proposal.filteredFor < startTicks && e.view.Current() == nil && e.joining()
}

// hasSettled looks at a tick whose readings are all in, where the window is the
// central filter.
func (e *Engine) hasSettled(plan *membership.Plan, d *consensus.Design) bool {
	if e.window == nil || e.proposal.filteredFor <= int64(2*plan.Hops) {
		return false
	}
	limit := float64(settled)
	if e.fallback != estimator.MethodForward {
		limit = max(settledIntersection, float64(settled*len(plan.Members)))
	}
	// A consensus would call a state ok that rests on the prior alone, if it dies away.
	health := e.window.Health()
	return !health.Misfit && len(health.Unseen) == 0 && d.Spread(e.window.Past(int64(plan.Hops)).Covariance) <= limit
}
