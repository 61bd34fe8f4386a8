package engine

import (
	"hash/crc32"
	"strconv"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/odds"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// enterNext switches to the next formation, if its design is built and its start has come.
func (e *Engine) enterNext() {
	f := e.view.Next()
	if f == nil || f.Seed.Tick > e.closed {
		return
	}
	if len(f.Loop) == 0 {
		e.enter(f)
		e.becomeFiltering()
		return
	}
	d := e.design(f.Members, f.Loop)
	switch {
	case !d.Built():
	case d.Err != nil || e.monitor == nil:
		e.enter(f) // the others will find this node silent, and go on without it
		e.becomeFiltering()
	case e.closed-f.Seed.Tick >= e.config.Past:
		e.view.Decline("the new formation came too late")
	default:
		e.enter(f)
		e.startConsensus(f, d)
	}
}

func (e *Engine) enter(f *membership.Formation) {
	e.view.Enter()
	e.counters.Formations++
	e.observability.enter(f, e.config.Policy)
	e.fallback = e.config.Policy.fallback(f.Members)
}

// Anticipate has the next formation's design built, so that it is there for the next tick.
func (e *Engine) Anticipate() {
	if f := e.view.Next(); f != nil && len(f.Loop) > 0 {
		e.design(f.Members, f.Loop)
	}
}

// design finds a plan's, and has it built.
func (e *Engine) design(plan *membership.Plan, loop []float64) *consensus.Design {
	d := e.config.Policy.designs.Find(plan, loop)
	if !d.Built() && d != e.proposal.building {
		e.proposal.building = d
		e.config.Consensus.Compute(d.Build)
	}
	return d
}

// startConsensus replays the ticks since the seed, with what was on time then.
func (e *Engine) startConsensus(f *membership.Formation, d *consensus.Design) {
	e.consensus, e.disputedUntil = consensus.Start(e.config.Consensus, f, d, e.closed, e.consensus), 0
	e.observability.agree(f.Members, d, e.config.Policy, e.priorTick)
	for k := f.Seed.Tick + 1; k <= e.closed; k++ {
		slot, y := e.config.Forward.Readings.Recall(k)
		if slot != nil && (slot.Late || slot.Outlier) {
			y = nil
		}
		e.consensus.Replay(k, y, e.config.Forward.Inputs.At(k).U)
	}
	switch {
	case e.phase != Filtering:
	case e.window != nil:
		e.becomeEntering()
	default:
		e.becomeAgreeing()
	}
}

// leaveIfDisputed starts the window from before the first tick that anyone objects
// to, so that the stand-ins since then leave no trace.
func (e *Engine) leaveIfDisputed() {
	switch dispute := e.view.Dispute(); {
	case dispute.Ground == peer.NoObjection || e.window != nil:
	case e.phase == Agreeing:
		e.becomeLeaving(dispute.Since - 1)
	default:
		e.startWindow(dispute.Since - 1)
	}
}

// startWindow seeds it with the node's estimate of a tick, or the nearest that it has.
func (e *Engine) startWindow(from int64) {
	seed, found := e.history.find(from, e.closed)
	switch reachesPrior := (from <= e.priorTick || !e.hasBeenOK) && e.closed-e.config.Forward.Window < e.priorTick; {
	case reachesPrior, e.belief.Tick == e.priorTick:
		seed = e.prior()
	case !found || seed.Tick == e.belief.Tick:
		seed = e.snapshot()
	}
	if e.troubledFor > longTrouble && len(seed.X) > 0 {
		seed = inflated(seed)
	}
	e.openWindow(e.allowForSilence(seed))
}

func inflated(b peer.Belief) peer.Belief {
	b.Covariance = floats.ScaleTo(make([]float64, len(b.Covariance)), inflation, b.Covariance)
	return b
}

func (e *Engine) openWindow(seed peer.Belief) {
	// Any change in the session will do, and it must not depend on timing.
	e.config.Session = crc32.Update(e.config.Session, crc32.IEEETable, strconv.AppendInt(nil, e.closed, 10)) | 2
	e.window, e.rejections = forward.Start(e.config.Forward, e.config.Session, seed, e.closed), 0
	e.window.SetDoubt(e.unconfirmedFor > 0, false, e.doubtTicks())
}

const (
	// A diffuse prior lets any first reading in. After so many ticks, others have overruled a wild one.
	confirmTicks = 12
	// A consensus that has not been ok for so many ticks may be diverging faster than its
	// variance says. As a seed, that variance is therefore multiplied by the inflation.
	longTrouble, inflation = 16, 1e6
)

// prior is the seed for a window that starts from the model's prior. Covariance intersection
// would spread a wrong prior faster than any node could overrule it, so there its variance is
// made diffuse. A nonlinear model keeps its own, since it must be linearised near the state.
func (e *Engine) prior() peer.Belief {
	net := e.config.Policy.catalog.Scenario()
	e.unconfirmedFor, e.diffuseStates = 0, 0
	if e.fallback == estimator.MethodForward || !linear(net, e.config.Policy.first) || e.monitor == nil {
		return peer.Belief{Tick: e.priorTick}
	}
	e.unconfirmedFor = confirmTicks
	return peer.Belief{Tick: e.priorTick, X: net.X0, Covariance: linalg.Flatten(linalg.Scale(forward.Diffuse, net.P0))}
}

// confirm counts a tick since a diffuse prior or a step of the clock. The count starts
// again whenever a further state is first read.
func (e *Engine) confirm() {
	if e.unconfirmedFor == 0 && e.diffuseStates == 0 {
		return
	}
	net, states := e.config.Policy.catalog.Scenario(), 0
	for i, variance := range e.result.Variance {
		if forward.IsDiffuse(&net.Model, i, variance) {
			states++
		}
	}
	switch {
	case states < e.diffuseStates:
		e.unconfirmedFor = confirmTicks
	case !e.result.Facts.Misfit: // a wild first reading may be what the others do not fit
		e.unconfirmedFor = max(e.unconfirmedFor-1, 0)
	}
	e.diffuseStates = states
}

// lacksSensorList reports whether it is too soon for the node to know which sensors it is
// missing. One that no scenario lists has to hear of them.
func (e *Engine) lacksSensorList() bool {
	if _, listed := e.config.Policy.first.Index[e.config.Sensor.ID]; listed {
		return e.view.Current() == nil && e.regularity.ticks == 1
	}
	return e.view.Current() == nil || !e.hasBeenOK && e.regularity.ticks <= graceTicks
}

// mode says what the window sends to the neighbours. It sends nothing if it only stands in for
// a readout that is being fitted, since they then run a consensus.
func (e *Engine) mode() forward.Mode {
	switch {
	case e.bridging && e.phase == Entering && !e.view.Disputed():
		return forward.Quiet
	case e.fallback == estimator.MethodForward:
		return forward.Relay
	}
	return forward.Intersect
}

// Hint returns an estimate for the neighbours, if one of them has shown on the last
// tick that it could use it.
func (e *Engine) Hint() *peer.Hint {
	hintWanted := false
	for _, l := range e.view.Links() {
		if d := l.Latest(e.closed); d != nil && d.Forward.Session != 0 {
			hintWanted = hintWanted || e.phase == Agreeing && e.hasBeenOK && !e.consensus.Trouble().Broken() && len(d.Values) == 0 || e.window != nil && e.window.Outdoes(d)
		}
	}
	e.hintWantedFor++
	if !hintWanted {
		e.hintWantedFor = 0
	}
	switch {
	case !membership.Backoff(e.hintWantedFor):
		return nil
	case e.window != nil && e.windowInDoubt && !e.window.HandsOverPrior():
		return nil
	case e.window != nil:
		return e.window.Hint()
	}
	return &peer.Hint{Belief: e.seed(), Consensus: true}
}

// Consider takes a neighbour's hint, between two ticks.
func (e *Engine) Consider(hint *peer.Hint) {
	if e.window == nil || e.closed-hint.Tick >= e.config.Forward.Window {
		return
	}
	if e.window.Consider(hint); e.phase != Leaving {
		e.window.Finish(&e.belief, e.result.Variance)
	}
	// A window that has turned a consensus down rests on fewer sensors than that does.
	switch {
	case !hint.Consensus:
	case e.rulesOut(hint.Belief):
		e.contradictedFor, e.proposal.hintValidUntil = confirmTicks, 0
	default:
		e.contradictedFor, e.proposal.hintValidUntil = 0, e.closed+hintLifetime
	}
}

// rulesOut reports whether another estimate and the window's cannot both be right.
func (e *Engine) rulesOut(other peer.Belief) bool {
	own := e.window.Past(e.closed - other.Tick)
	for i, x := range other.X {
		gap, at := x-own.X[i], i*(len(own.X)+1)
		if own.Tick == other.Tick && gap*gap > odds.WildNIS*(own.Covariance[at]+other.Covariance[at]) {
			return true
		}
	}
	return false
}
