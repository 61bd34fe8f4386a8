package monitor

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/model/plane"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

const (
	recentTicks = 200 // that the running errors average over
	keptEvents  = 100
)

// Monitor turns the observer's frames into snapshots and a summary. It is safe
// for concurrent use.
type Monitor struct {
	scenario *scenario.Scenario
	clock    func() time.Time

	mu             sync.Mutex
	now            Snapshot
	observedAt     time.Time
	devices        func(node int) *actor.DeviceStats // may be nil
	method         string                            // that of most nodes
	history        history
	views          [][]actor.LinkView // by node
	running        []running          // by node
	centralSamples int
	tally          tally

	// What the present frame has brought.
	events  []Event
	changes []statusChange
	faulty  []wire.Fault
}

// running is the state of a node's recent error.
type running struct {
	samples         int
	squaredDistance float64 // from the central estimate, in its variances
	settled         bool    // the node has been ok since it came up, or was last degraded
}

// settle restarts the average when a node becomes ok. What it published from its
// prior, or blind, may be so far off that it would swamp the next thousand ticks.
func (r *running) settle(status Status) {
	if status == OK && !r.settled {
		*r = running{settled: true}
	} else if status == Degraded {
		r.settled = false
	}
}

// New returns a monitor for a run of the given length, 0 if that is not known.
func New(sc *scenario.Scenario, ticks int64) *Monitor {
	m := &Monitor{scenario: sc, clock: time.Now, observedAt: time.Now(), tally: tally{states: len(sc.States), planned: ticks}}
	m.now = Snapshot{Scenario: sc.Name, States: sc.States, Period: sc.Period, Central: unknown()}
	for _, output := range sc.Outputs {
		m.now.Outputs = append(m.now.Outputs, Output{output.Name, output.Unit})
	}
	if x, y, found := plane.Find(sc.States); found {
		m.now.Plane = []int{x, y}
	}
	for i, s := range sc.Network.Sensors {
		node := Node{ID: s.ID, Relay: s.Rows() == 0, Status: Down, Estimate: unknown(), Noise: givenNoise(s)}
		if i < len(sc.Positions) {
			node.Position = sc.Positions[i]
		}
		if !node.Relay {
			node.Device.Subject = cmp.Or(sc.Sources[s.ID].Subject, wire.Subjects(sc.Name).Measurement(s.ID))
		}
		m.now.Nodes = append(m.now.Nodes, node)
	}
	return m
}

func givenNoise(s estimator.Sensor) (noise Noise) {
	for row := range s.Rows() {
		sd := math.NaN()
		if s.R != nil && (s.Unknown == nil || !s.Unknown[row].R) {
			sd = math.Sqrt(s.R.At(row, row))
		}
		noise.SD = append(noise.SD, sd)
	}
	return noise
}

func unknown() Estimate { return Estimate{MSE: math.NaN(), PredictedMSE: math.NaN()} }

// News is what the monitor makes of a frame. It is valid until the next.
type News struct {
	Time   time.Time // of the tick
	Faulty []wire.Fault
	Events []Event
}

// Observe takes the next frame.
func (m *Monitor) Observe(f *actor.Frame) News {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := &m.now
	m.observedAt, m.events = m.clock(), m.events[:0]
	if f.Tick <= now.Tick {
		m.tally = tally{states: m.tally.states, planned: m.tally.planned}
		m.centralSamples, m.history = 0, history{}
		clear(m.running)
	}
	for len(now.Nodes) < len(f.Nodes) {
		now.Nodes = append(now.Nodes, Node{ID: f.Nodes[len(now.Nodes)].ID, Estimate: unknown()})
	}
	for len(m.views) < len(f.Nodes) {
		m.views, m.running = append(m.views, nil), append(m.running, running{})
	}
	for i := range f.Nodes {
		if id := f.Nodes[i].ID; id != now.Nodes[i].ID { // a newcomer in the place of one that has left
			now.Nodes[i], m.running[i] = Node{ID: id, Status: Down, Estimate: unknown()}, running{}
			m.tally.forget(i)
		}
	}
	m.tally.add(f)
	now.Tick, now.Ticks, now.Time = f.Tick, m.tally.total.ticks, TickTime(f, m.observedAt)
	now.Truth = append(now.Truth[:0], f.Truth...)
	for _, e := range f.Events {
		// The observer tells of only some changes of status, and followStatus of all.
		if kind := EventKind(e.Kind); kind != EventDegraded && kind != EventRecovered {
			m.note(kind, e.Text)
		}
	}
	m.observeCentral(f)
	for i := range f.Nodes {
		node, before := &now.Nodes[i], now.Nodes[i].Status
		m.views[i] = f.Nodes[i].Links
		node.observe(&f.Nodes[i], f, &m.running[i])
		node.countOutliers(&f.Nodes[i], now.Period == 0)
		m.followStatus(node.ID, before, node.Status, node.Reason)
	}
	m.noteStatusChanges()
	m.followFaults()
	c := &f.Central
	if m.method != "" && c.Method != m.method {
		m.note(EventMethod, "the method is now "+c.Method)
	}
	m.method = c.Method
	if m.history.due(m.observedAt) {
		m.history.add(m.observedAt, m.picture(m.observedAt))
	}
	return News{now.Time, now.Faulty, m.events}
}

func (m *Monitor) note(kind EventKind, text string) {
	now, event := &m.now, Event{m.now.Tick, m.observedAt, kind, text}
	if len(now.Events) >= keptEvents {
		// Routine changes of status go first, so that one which flaps sweeps away no fault.
		routine := func(e Event) bool { return e.Kind == EventOK || e.Kind == EventConverging }
		oldest := max(slices.IndexFunc(now.Events[:keptEvents/2], routine), 0)
		now.Events = slices.Delete(now.Events, oldest, oldest+1)
	}
	now.Events, m.events = append(now.Events, event), append(m.events, event)
}

func (n *Node) observe(view *actor.NodeView, f *actor.Frame, r *running) {
	last := n.Device.Last[:0]
	n.Relay, n.Device.DeviceStats = view.Relay, view.Device
	last = append(last, view.Device.Last...)
	n.Device.Last = last
	if e := view.Estimate; e != nil {
		r.settle(Status(e.Status))
		n.Status, n.Reason, n.Method, n.Epoch, n.Tick = Status(e.Status), e.Reason, e.Method, e.Epoch, e.K
		n.set(Estimate{X: e.X, Var: e.Var, CovXY: e.CovXY, Outputs: e.Outputs, OutputsVar: e.OutputsVar})
		n.Doubts.set(e.Cause, e.Faulty, e.Unseen)
		n.score(reference(f), &r.samples)
		follow(&r.squaredDistance, normalisedDistance(e.X, &f.Central), r.samples)
		n.Distance = math.Sqrt(r.squaredDistance)
	} else if !view.Up {
		n.Status, n.Reason, n.Doubts, *r = Down, "it publishes nothing", Doubts{}, running{}
	}
}

// countOutliers goes by the estimates. A node's report also knows of those before
// the observer came, but it comes by a timer, and a run in lock-step must replay.
func (n *Node) countOutliers(view *actor.NodeView, lockStep bool) {
	if view.Estimate != nil && view.Estimate.Outlier {
		n.flagged++
	}
	n.Outliers = n.flagged
	if !lockStep {
		n.Outliers = max(n.flagged, view.Outliers)
	}
}

// reference is what errors are measured against.
func reference(f *actor.Frame) []float64 {
	if f.Truth != nil {
		return f.Truth
	}
	return f.Central.X
}

// set copies what a filter has published, into the memory that e has.
func (e *Estimate) set(from Estimate) {
	e.X, e.Var = append(e.X[:0], from.X...), append(e.Var[:0], from.Var...)
	e.Outputs, e.OutputsVar = append(e.Outputs[:0], from.Outputs...), append(e.OutputsVar[:0], from.OutputsVar...)
	e.CovXY, e.PredictedMSE = from.CovXY, floats.Sum(from.Var)
}

// score brings the recent error up to date.
func (e *Estimate) score(reference []float64, samples *int) {
	if reference == nil {
		e.MSE, *samples = math.NaN(), 0
		return
	}
	*samples = min(*samples+1, 3*recentTicks-2)
	follow(&e.MSE, squaredError(e.X, reference), *samples)
}

// follow adds the nth value to a running mean. At first value n weighs n(n+1), so that
// the filter's own start soon fades.
func follow(mean *float64, value float64, n int) {
	if n == 1 {
		*mean = value
	}
	*mean += (value - *mean) * 3 / float64(n+2)
}

func squaredError(x, reference []float64) (sum float64) {
	for i, v := range x {
		sum += (v - reference[i]) * (v - reference[i])
	}
	return sum
}

// normalisedDistance is the mean of (x − x̂)²/P over the states that have a variance.
func normalisedDistance(x []float64, central *wire.State) float64 {
	sum, count := 0.0, 0
	for i, variance := range central.Var {
		if variance > 0 {
			sum, count = sum+(x[i]-central.X[i])*(x[i]-central.X[i])/variance, count+1
		}
	}
	return sum / float64(max(count, 1))
}

// Summary returns the errors over the second half of the run so far.
func (m *Monitor) Summary() Summary {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.tally.summary(m.now)
}

// TickTime is the time that a frame's estimates carry, or else the fallback.
func TickTime(f *actor.Frame, fallback time.Time) time.Time {
	if f.Central.T == 0 {
		return fallback
	}
	return time.UnixMicro(int64(math.Round(f.Central.T * 1e6)))
}
