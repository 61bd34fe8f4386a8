// Package engine answers a node's question "what is the estimate?". It runs the
// paper's consensus where that holds, a filter on forwarded readings where it does
// not, and both while it changes from one to the other.
package engine

import (
	"log/slog"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/monitor"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Config describes one node's engine.
type Config struct {
	Policy    *Policy
	Sensor    estimator.Sensor
	Past      int64  // how many ticks of its own readings the node keeps
	Session   uint32 // should differ from that of the node's last life
	Log       *slog.Logger
	Consensus consensus.Config
	Forward   forward.Config
}

// Counters are totals since the node started.
type Counters struct {
	Formations, MissingReadings, Outliers, Withdrawals uint64
}

// Engine is one node's estimator, across formations and methods.
type Engine struct {
	config Config
	view   *membership.View

	// consensus is nil exactly while Filtering, and then the formation has no loop or
	// there is none. window is nil while Agreeing, and until the first tick needs it.
	phase         Phase
	consensus     *consensus.Engine
	window        *forward.Engine
	carried       *forward.Snapshot // what the next window goes on from, if not the estimate alone
	disputedUntil int64             // the consensus counts as objected to before this tick, even if a partition hides the objection
	windowInDoubt bool              // its last estimate may be wrong beyond its variance
	bridging      bool              // the window stands in for a readout that is not yet fitted
	fallback      estimator.Method  // the window's method in this formation: forward, or consensus for covariance intersection

	closed          int64
	priorTick       int64            // the tick that the prior describes
	belief          estimator.Belief // of the last tick published; the prior before any
	hasBeenOK       bool             // an estimate has been ok, since the prior or since a consensus was ruined
	troubledFor     int              // ticks in a row on which a published consensus was not ok
	memberSilentFor int64            // those on which it lacked a member's messages
	contradictedFor int              // ticks for which the estimate stays in doubt, since the neighbours' consensus has ruled it out
	challengedFor   int              // ticks in a row on which a neighbour has disputed the window's estimate
	unheardFor      int              // ticks in a row on which a relay has heard no neighbour
	unconfirmedFor  int              // ticks before the readings have confirmed a diffuse prior, or a step of the clock
	diffuseStates   int              // how many states no reading has shown since such a prior
	history         history

	check         selfCheck
	monitor       *monitor.Monitor // nil for a sensor that is not linear
	regularity    Regularity
	inputGaps     inputGaps
	observability observability
	rejections    uint64 // the window's, when last counted
	proposal      proposal
	hintWantedFor int // ticks in a row on which a neighbour could use a hint

	result   Result
	counters Counters
}

// New returns an engine that waits for Restart.
func New(config Config) *Engine {
	net := config.Policy.catalog.Scenario()
	e := &Engine{config: config, view: config.Consensus.View, result: Result{Variance: make([]float64, net.States())}}
	if net.F == nil && config.Sensor.H == nil {
		e.monitor = monitor.New(net.Model, config.Sensor, config.Forward.Gate, !config.Forward.NoAudit)
	}
	e.config.Forward.Withholds = e.check.withholds
	return e
}

// Counters returns the totals.
func (e *Engine) Counters() Counters { return e.counters }

// Restart begins from the prior, which belongs to the given tick. AsListed says that
// the node can start in the scenario's own formation.
func (e *Engine) Restart(closed, priorTick int64, asListed bool) {
	policy := e.config.Policy
	net := policy.catalog.Scenario()
	e.becomeFiltering()
	e.window, e.fallback, e.observability = nil, policy.fallback(policy.first), observability{}
	e.closed, e.priorTick, e.regularity, e.proposal = closed, priorTick, Regularity{}, proposal{}
	e.belief = estimator.Belief{Tick: priorTick, X: slices.Clone(net.X0), Covariance: linalg.Flatten(net.P0)}
	e.history.forget()
	e.resetCheck()
	e.hasBeenOK, e.memberSilentFor, e.contradictedFor, e.inputGaps = false, 0, 0, newInputGaps(closed)
	if !asListed {
		return
	}
	choice := policy.Choice()
	if choice.Obstacle != peer.NoObstacle {
		e.view.Begin(1, peer.Terms{Reason: peer.Reason{Obstacle: choice.Obstacle, Text: choice.Reason}})
		return
	}
	d := policy.designs.Find(policy.first, nil)
	e.view.Begin(d.Checksum(net.X0)|1, peer.Terms{Loop: d.Coefficients(), Seed: e.snapshot()})
}

// Distrust has the node propose no consensus before the readings have been regular
// for a while: devices that keep their own time seldom are.
func (e *Engine) Distrust() { e.proposal.episodes, e.proposal.ownTime = 1, true }

// Postpone has the node propose no consensus for a while, since the next skip would end it.
func (e *Engine) Postpone() { e.proposal.episodes, e.proposal.calmFor = max(e.proposal.episodes, 3), 0 }

// Skip carries the estimate over ticks that the node never saw.
func (e *Engine) Skip(closed int64) {
	if inputs := e.config.Forward.Inputs; inputs.Size() > 0 && inputs.MayBeWaiting(closed) {
		e.inputGaps.lackedFor += int(min(max(closed-e.closed, 0), math.MaxInt32))
	}
	e.becomeFiltering()
	e.closed = closed
	e.regularity.Skip()
	e.history.forget()
}

// Renumber carries the estimate through a step of the wall clock.
func (e *Engine) Renumber(closed int64) {
	e.carryThroughStep(closed)
	e.observability.renumber(closed - e.closed)
	if e.belief.Tick == e.priorTick {
		e.priorTick, e.belief.Tick = closed, closed
	} else {
		e.unconfirmedFor = confirmTicks
		e.priorTick = math.MinInt64 // no tick of the new numbering is the prior's
		e.belief = estimator.Belief(forward.Step(e.config.Policy.catalog.Scenario().Model, e.config.Forward.Inputs, e.snapshot(), closed))
	}
	e.window, e.regularity, e.proposal = nil, Regularity{}, proposal{}
	e.resetCheck()
	e.Skip(closed)
}

func (e *Engine) snapshot() peer.Belief {
	return peer.Belief{Tick: e.belief.Tick, X: slices.Clone(e.belief.X), Covariance: slices.Clone(e.belief.Covariance)}
}

// seed is the last estimate, for another filter to start from.
func (e *Engine) seed() peer.Belief { return e.allowForSilence(e.snapshot()) }

// allowForSilence widens an estimate of a consensus that has gone on without a member. No
// reading corrects that member's share, so its error grows as a prediction's does.
func (e *Engine) allowForSilence(b peer.Belief) peer.Belief {
	ticks := e.memberSilentFor - (e.closed - b.Tick)
	if ticks <= 0 || len(b.X) == 0 {
		return b
	}
	exact := peer.Belief{Tick: b.Tick, X: b.X, Covariance: make([]float64, len(b.Covariance))}
	grown := forward.Predict(e.config.Policy.catalog.Scenario().Model, e.config.Forward.Inputs, exact, b.Tick+ticks).Covariance
	floats.Add(grown, b.Covariance)
	return peer.Belief{Tick: b.Tick, X: b.X, Covariance: grown}
}

// Begin steps on the node's own reading, and fills in the tick's first message.
func (e *Engine) Begin(d *peer.Delta) {
	k, own := d.Tick, e.config.Forward.Readings
	e.enterNext()
	e.resume()
	slot, y := own.At(k)
	u := e.config.Forward.Inputs.At(k).U
	evidence := Evidence{Regular: own.Regular(k) && !slot.Outlier, SlowLinks: e.view.Slow(), LateInput: e.inputGaps.lateness(k)}
	if !slot.Outlier && slices.ContainsFunc(y, math.IsNaN) {
		e.counters.MissingReadings++
	}
	if e.consensus == nil {
		// The window judges a reading only once the neighbours' are in.
		evidence.Regular = evidence.Regular && !e.result.Outlier
	}
	e.checkReading(k, y, u, &evidence)
	e.view.Object(e.regularity.Observe(k, evidence))
	e.leaveIfDisputed()
	if e.consensus != nil {
		e.consensus.Begin(d, e.monitor.Y, u)
	}
	if e.phase == Filtering && e.window == nil {
		e.startWindow(e.closed)
	}
	switch {
	case e.window != nil:
		e.window.Begin(d, e.mode())
	case k == 1 && e.fallback == estimator.MethodForward:
		// A neighbour whose first reading contradicts the prior needs others to tell which is wrong.
		d.Forward.Session = 1
		forward.AppendOwn(d, e.config.Forward.Self.Key(), own)
	}
}

// Exchange takes the messages of a round, and fills in the next one's if there is one.
func (e *Engine) Exchange(round int, next *peer.Delta) {
	if e.consensus != nil {
		e.consensus.Exchange(e.closed+1, round, next)
	}
	if e.window != nil {
		if e.window.Exchange(round); next != nil {
			e.window.Fill(next)
		}
	}
}

// Fits reports whether a neighbour's message has the sizes that it should.
func (e *Engine) Fits(d *peer.Delta) bool {
	states, f := len(e.result.Variance), &d.Forward
	return (e.consensus == nil || e.consensus.Fits(d)) && (len(f.X) == 0 || len(f.X) == states && len(f.Covariance) == states*states)
}

// Late takes a neighbour's message that has missed its tick.
func (e *Engine) Late(l *membership.Link, d *peer.Delta) {
	if e.window != nil {
		e.window.Take(l, d)
	}
}

// Reread follows a change in the node's own reading of a tick that has begun.
func (e *Engine) Reread(k int64) {
	if e.window != nil {
		e.window.Own(k)
	}
}
