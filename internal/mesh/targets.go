package mesh

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/engine"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// forgetTicks counts `forget` in the model's time, which holds also when a log is played at
// another pace. A scenario that states no time at all has ticks of a second.
func forgetTicks(sc *scenario.Scenario) int64 {
	step := cmp.Or(sc.Step, sc.Period, time.Second)
	return int64((sc.Targets.Forget-1)/step) + 1
}

func (shared *Shared) trackerConfig(period time.Duration, gate float64, inputs *timeline.Inputs, self string, log *slog.Logger) targets.Config {
	return targets.Config{
		Network: shared.Catalog.Listed(), Options: estimator.WindowOptions{Length: int(shared.Window(period)), Gate: gate, NoAudit: shared.noAudit},
		Inputs: inputs, Names: shared.targets.Names, Forget: shared.forget,
		Status: status.Config{States: shared.states, Outputs: shared.outputs, Self: self, Log: log},
	}
}

// tracking is a node's estimator in a scenario with targets.
type tracking struct {
	*targets.Engine
	outliers uint64
}

func (t *tracking) Counters() engine.Counters {
	return engine.Counters{Formations: t.Formations, Outliers: t.outliers}
}

// Renumber starts over, since nobody knows how long the targets have gone unread. The
// neighbours hand them over again.
func (t *tracking) Renumber(closed int64) { t.Restart(closed, false) }

// The rest serve a consensus, or a filter whose readings the timeline holds.
func (*tracking) Skip(int64)          {}
func (*tracking) Reread(int64)        {}
func (*tracking) Distrust()           {}
func (*tracking) Postpone()           {}
func (*tracking) Anticipate()         {}
func (*tracking) Review()             {}
func (*tracking) Consider(*peer.Hint) {}
func (*tracking) Hint() *peer.Hint    { return nil }

// Targets is the number that the node tracks, and of the readings that it has refused.
func (n *Node) Targets() (count int, refused uint64) {
	if n.tracking == nil {
		return 0, 0
	}
	return n.tracking.Count(), n.tracking.Refused()
}

// readTarget is [timeline.Timeline.Read] for a reading of a target.
func (n *Node) readTarget(now time.Time, m *wire.Measurement) (timeline.Fate, error) {
	k, dating, fate, err := n.timeline.Date(now, m)
	if own := n.tracking.Own(); fate != timeline.Stray && own != nil && !n.tracking.Queue(own, k, m, dating) {
		fate = timeline.Stray
	}
	return fate, err
}

// publishTargets publishes each target that is being read, and then the node's own status, with no X.
func (n *Node) publishTargets(k int64) {
	e, u := n.startEstimate(k), n.timeline.Inputs().At(k).U
	e.Method = string(estimator.MethodForward)
	shared := status.Facts{LacksInput: n.tracking.LacksInput()}
	n.addSetupFacts(&shared)
	whole := n.tracking.Estimates(shared, func(t *targets.Estimate) {
		e.Target, e.X, e.Var = t.ID, n.config.Shared.wrapAngles(&n.x, t.X), t.Variance
		e.Raw, e.Outlier = e.X, false
		if own := n.tracking.Own(); own != nil {
			rejected := t.NewOutliers(own.Number)
			e.Outlier, n.tracking.outliers = rejected > 0, n.tracking.outliers+rejected
		}
		e.Outputs, e.OutputsVar, e.CovXY = n.outputs.Present(e.X, t.Covariance, u)
		n.publishWith(t.Verdict)
	})
	n.startEstimate(k).Method = string(estimator.MethodForward)
	n.publishWith(whole)
}

// CentralTargets is [Central] for a scenario with targets.
type CentralTargets struct {
	*targets.Tracker
	shared  *Shared
	inputs  timeline.Inputs
	sources []*targets.Source // by the caller's index
	closed  int64

	outputs Presenter
	state   wire.State
	wrapped []float64
}

// NewCentralTargets has the scenario's sensors, and waits for Restart. With predictsIdle it
// also gives the targets that nobody has read lately.
func NewCentralTargets(shared *Shared, period time.Duration, gate float64, predictsIdle bool, log *slog.Logger) *CentralTargets {
	net := shared.Catalog.Scenario()
	c := &CentralTargets{shared: shared, inputs: timeline.NewInputs(net.Inputs(), shared.increments...), outputs: NewPresenter(net.States(), shared.states, shared.outputs)}
	config := shared.trackerConfig(period, gate, &c.inputs, "", log)
	config.PredictsIdle = predictsIdle
	c.Tracker = targets.NewTracker(config)
	for i, s := range net.Sensors {
		c.sources = append(c.sources, &targets.Source{Sensor: s, Number: i})
	}
	return c
}

// SetSensor gives a sensor an index, in place of any that had it.
func (c *CentralTargets) SetSensor(index int, s estimator.Sensor) {
	for len(c.sources) <= index {
		c.sources = append(c.sources, nil)
	}
	plain := s
	plain.Offset = nil
	c.sources[index] = &targets.Source{Sensor: s, Number: c.AddSensor(plain)}
}

// Inputs are the known ones. After changing that of a tick, call Input.
func (c *CentralTargets) Inputs() *timeline.Inputs { return &c.inputs }

// Restart begins after the closed tick, with no targets.
func (c *CentralTargets) Restart(closed, _ int64) {
	c.inputs.Begin(closed + 1)
	c.Tracker.Restart(closed)
	c.closed = closed
}

// Renumber starts over after a step of the clock, as the nodes do.
func (c *CentralTargets) Renumber(closed int64) {
	c.inputs.StartOver(c.closed, 0)
	c.Restart(closed, closed)
}

// Advance moves the present on to tick k.
func (c *CentralTargets) Advance(k int64) {
	c.Tracker.Advance(k)
	c.closed = k
}

// Read takes a checked reading of any tick, and holds it until that has come.
func (c *CentralTargets) Read(index int, k int64, m *wire.Measurement, dating timeline.Dating) {
	if index < len(c.sources) && c.sources[index] != nil {
		c.Queue(c.sources[index], k, m, dating)
	}
}

// Estimate ends the present tick. It visits each target's estimate, which has the time of whole,
// and then fills in the status of whole.
func (c *CentralTargets) Estimate(whole *wire.State, visit func(_ *wire.State, idle bool)) {
	s, u := &c.state, c.inputs.At(c.closed).U
	v := c.Estimates(status.Facts{}, func(t *targets.Estimate) {
		*s = wire.State{
			K: whole.K, Run: whole.Run, T: whole.T, Method: whole.Method, Target: t.ID, X: c.shared.wrapAngles(&c.wrapped, t.X), Var: t.Variance,
			Status: t.Status, Cause: string(t.Cause), Reason: t.Reason, Unseen: t.Unseen, Faulty: t.Faulty,
		}
		s.Outputs, s.OutputsVar, s.CovXY = c.outputs.Present(s.X, t.Covariance, u)
		visit(s, t.Idle)
	})
	whole.Status, whole.Faulty = v.Status, v.Faulty
	c.inputs.Trim(c.closed - c.Length())
}
