package mesh

import (
	"log/slog"
	"math"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/internal/mesh/checkpoint"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/engine"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Host is a node's way out. Messages are valid only during the call, and no
// method may call the node.
type Host interface {
	Send(*peer.Delta)    // to all neighbours
	Gossip(*peer.Gossip) // to all neighbours
	// Publish gets one estimate on each tick. With targets it gets each one's, and then one with no X.
	Publish(*wire.Estimate)
	// Compute runs a slow job, on any goroutine. In lock-step it is not used.
	Compute(job func())
}

// Config describes one node.
type Config struct {
	Shared *Shared
	Sensor estimator.Sensor
	// Neighbors are those beyond what the scenario gives the node.
	Neighbors []string
	// Period is the time between ticks. 0 is lock-step: the node waits for every
	// message, and its results do not depend on the order in which they come.
	Period time.Duration
	// Timeout is how long a node in lock-step waits before it gives a message up.
	// 0 is for ever.
	Timeout time.Duration
	Clock   scenario.Clock
	// Wall gives the wall clock's time at the monotonic time now. With nil, now has both.
	Wall func(now time.Time) time.Time
	Gate float64

	States  []string
	Outputs []scenario.Output
	Subject string // on which the node's readings come

	// Storage, if set, keeps the node's state from one life to the next.
	Storage checkpoint.Storage
	// Incarnation must be higher each time that the node is started.
	Incarnation uint64
	Log         *slog.Logger
	// OnExpiry, if set, is told of each neighbour that need not be listened to any more.
	OnExpiry func(id string)
	// KeepLoneTerms switches the ledger's withdrawal off, to show what it is for.
	KeepLoneTerms bool
}

// Counters are a node's totals since it started.
type Counters struct {
	engine.Counters
	Ticks         uint64
	SkippedTicks  uint64 // that the node never saw
	StrayReadings uint64 // late, repeated, or far from the present
	LostMessages  uint64
}

// method is what a node asks of its estimator, with targets or without.
type method interface {
	membership.Proposer
	Counters() engine.Counters

	Begin(*peer.Delta)
	Exchange(round int, next *peer.Delta)
	Fits(*peer.Delta) bool
	Late(*membership.Link, *peer.Delta)
	Reread(k int64)
	Input(k int64)

	Skip(closed int64)
	Renumber(closed int64)
	Distrust()
	Postpone()

	Anticipate()
	Review()
	Consider(*peer.Hint)
	Hint() *peer.Hint
}

// Node is one sensor's protocol. One goroutine at a time may use it.
type Node struct {
	config Config
	host   Host
	self   peer.Sensor

	timeline *timeline.Timeline
	view     *membership.View
	engine   method // one of the next two
	single   *engine.Engine
	tracking *tracking
	doctor   doctor
	outputs  Presenter
	reporter *status.Reporter

	ticks, skipped, strays uint64
	overloaded             bool         // as last logged
	hints                  []*peer.Hint // that wait for the end of the tick
	news                   peer.Gossip  // that waits to be sent
	delta                  peer.Delta
	estimate               wire.Estimate
	x, raw                 []float64 // with their angles wrapped
}

// New returns a node that waits for its first tick.
func New(config Config, host Host) *Node {
	if config.Log == nil {
		config.Log = slog.New(slog.DiscardHandler)
	}
	shared, self := config.Shared, catalog.Describe(config.Sensor)
	net, window, past := shared.Catalog.Scenario(), shared.Window(config.Period), shared.past(config.Period)
	n := &Node{config: config, host: host, self: self, outputs: NewPresenter(net.States(), config.States, config.Outputs)}
	n.doctor = doctor{config: &n.config}
	n.reporter = status.NewReporter(status.Config{States: config.States, Outputs: config.Outputs, Self: self.ID, Log: config.Log})
	n.timeline = timeline.New(timeline.Config{
		ClockConfig: timeline.ClockConfig{Period: config.Period, Source: Source(config.Clock), Window: window, Wall: config.Wall},
		Timeout:     config.Timeout, Rounds: shared.opt.Rounds, Past: int(past),
		Sensor: config.Sensor, Inputs: net.Inputs(), Increments: shared.increments, OnBreak: n.followBreak,
	})
	n.view = membership.New(membership.Config{
		Roster: shared.roster, Self: self, Neighbors: config.Neighbors, Incarnation: config.Incarnation,
		Rounds: shared.opt.Rounds, Loss: shared.opt.Loss, LockStep: n.lockStep(), Log: config.Log, OnExpiry: config.OnExpiry,
	})
	session := uint32((config.Incarnation ^ config.Incarnation>>32) & math.MaxUint32)
	if shared.targets != nil {
		n.tracking = &tracking{Engine: targets.NewEngine(
			shared.trackerConfig(config.Period, config.Gate, n.timeline.Inputs(), self.ID, config.Log),
			targets.EngineConfig{Catalog: shared.Catalog, Sensor: config.Sensor, View: n.view, Rounds: shared.opt.Rounds, Session: session},
		)}
		n.engine = n.tracking
		return n
	}
	n.single = engine.New(engine.Config{
		Policy: shared.policy, Sensor: config.Sensor, Past: past, Log: config.Log, Session: session,
		Consensus: consensus.Config{View: n.view, LockStep: n.lockStep(), Compute: n.compute, KeepLoneTerms: config.KeepLoneTerms},
		Forward: forward.Config{
			Catalog: shared.Catalog, Network: shared.policy.WindowNetwork(), Self: self, Window: window, Rounds: shared.opt.Rounds, Gate: config.Gate,
			NoAudit: shared.noAudit, View: n.view, Readings: n.timeline.Readings(), Inputs: n.timeline.Inputs(),
		},
	})
	n.engine = n.single
	return n
}

// Source is the clock that a scenario asks for.
func Source(clock scenario.Clock) peer.Clock {
	switch clock {
	case scenario.ClockCounter:
		return peer.Counter
	case scenario.ClockWall:
		return peer.Wall
	}
	return peer.Undecided
}

func (n *Node) lockStep() bool { return n.config.Period == 0 }

func (n *Node) running() bool { return n.timeline.Clock().Started() }

func (n *Node) header(k int64) peer.Header {
	return peer.Header{Model: n.Model(), Run: n.timeline.Clock().Run(), Tick: k}
}

// compute runs a job at once in lock-step, where nothing may depend on timing.
func (n *Node) compute(job func()) {
	if n.lockStep() {
		job()
	} else {
		n.host.Compute(job)
	}
}

// Model is the fingerprint that a neighbour must share.
func (n *Node) Model() uint32 { return n.config.Shared.model }

// Neighbors lists the nodes to listen to.
func (n *Node) Neighbors() []string {
	var ids []string
	for _, l := range n.view.Links() {
		ids = append(ids, l.ID())
	}
	return ids
}

// Unanswered lists the neighbours to send a link request.
func (n *Node) Unanswered() []string { return n.view.Unanswered(n.running()) }

// Requested answers a node that wants to be a neighbour, and reports whether it is
// a new one to listen to.
func (n *Node) Requested(id string) (isNew bool) {
	if id == n.config.Sensor.ID {
		return false
	}
	isNew = n.view.Requested(id)
	n.host.Send(&peer.Delta{Header: n.header(-1), Clock: n.timeline.Clock().Source()})
	return isNew
}

// Leave tells the neighbours not to wait for this node.
func (n *Node) Leave() {
	n.host.Gossip(&peer.Gossip{Header: n.header(n.timeline.Closed()), Leaving: true})
}

// Formation identifies the node's formation, and is 0 while it has none.
func (n *Node) Formation() uint32 {
	if f := n.view.Current(); f != nil {
		return f.ID
	}
	return 0
}

// Records is how many nodes' own word it holds.
func (n *Node) Records() int { return n.view.Records() }

// Counters returns the totals.
func (n *Node) Counters() Counters {
	return Counters{Counters: n.engine.Counters(), Ticks: n.ticks, SkippedTicks: n.skipped, StrayReadings: n.strays, LostMessages: n.view.LostMessages()}
}

// Report describes the node to the plant and the observer.
func (n *Node) Report() peer.Report {
	report := peer.Report{
		Sensor: n.self, Offset: n.config.Sensor.Offset, Model: n.Model(), Identity: n.Identity(),
		Outliers: n.engine.Counters().Outliers, Ready: n.view.Answered(), Links: n.view.Health(n.running()),
	}
	if f := n.view.Current(); f != nil {
		report.Epoch, report.Members, report.Edges = f.Epoch, len(f.Members.Members), len(f.Members.Links)
	}
	return report
}
