package monitor

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"time"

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
	systems        systems

	// What the present frame has brought.
	events  []Event
	changes []statusChange
	faulty  []wire.Fault
}

// New returns a monitor for a run of the given length, 0 if that is not known.
func New(sc *scenario.Scenario, ticks int64) *Monitor {
	m := &Monitor{scenario: sc, clock: time.Now, observedAt: time.Now(), tally: tally{states: len(sc.States), planned: ticks}}
	m.now = Snapshot{Scenario: sc.Name, States: sc.States, Period: sc.Period, Central: unknown(), HasTargets: sc.Targets != nil}
	for _, output := range sc.Outputs {
		m.now.Outputs = append(m.now.Outputs, Output{output.Name, output.Unit})
	}
	if x, y, found := plane.Find(sc.States); found {
		m.now.Plane = []int{x, y}
	}
	for i, s := range sc.Network.Sensors {
		node := Node{ID: s.ID, Relay: s.Rows() == 0, Status: Down, Estimate: unknown(), Noise: givenNoise(s, sc.Learn)}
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

func givenNoise(s estimator.Sensor, learnAll bool) (noise Noise) {
	for row := range s.Rows() {
		sd, learned := math.NaN(), learnAll || s.Unknown != nil && s.Unknown[row].R
		if s.R != nil && (learnAll || !learned) {
			sd = math.Sqrt(s.R.At(row, row))
		}
		noise.SD, noise.Learned = append(noise.SD, sd), append(noise.Learned, learned)
	}
	return noise
}

func (n *Noise) follow(rows []estimator.RowNoise) {
	if len(rows) == 0 || slices.Equal(rows, n.Rows) {
		return
	}
	n.Rows, n.SD = rows, make([]float64, len(rows))
	for i, row := range rows {
		n.SD[i] = math.Sqrt(row.R)
	}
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
		m.centralSamples, m.history, m.systems = 0, history{}, systems{}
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
	systems := m.systems.scored(f)
	m.tally.add(f, systems)
	m.observeTargets(f)
	now.Tick, now.Ticks, now.Time = f.Tick, m.tally.total.ticks, TickTime(f, m.observedAt)
	now.Truth, now.Q = append(now.Truth[:0], f.Truth...), keepOrCopy(now.Q, f.Q)
	for _, e := range f.Events {
		// The observer tells of only some changes of status, and followStatus of all.
		if kind := EventKind(e.Kind); kind != EventDegraded && kind != EventRecovered {
			m.note(kind, e.Text)
		}
	}
	m.observeCentral(f, systems)
	for i := range f.Nodes {
		node, before := &now.Nodes[i], now.Nodes[i].Status
		m.views[i] = f.Nodes[i].Links
		node.observe(&f.Nodes[i], &m.running[i])
		node.score(systems, i, &m.running[i])
		node.countOutliers(f, i, now.Period == 0)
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
		m.history.add(m.observedAt, m.picture(m.observedAt, false))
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

func (n *Node) observe(view *actor.NodeView, r *running) {
	last := n.Device.Last[:0]
	n.Relay, n.Device.DeviceStats = view.Relay, view.Device
	last = append(last, view.Device.Last...)
	n.Device.Last = last
	n.Noise.follow(view.Noise)
	if e := view.Estimate; e != nil {
		r.settle(Status(e.Status))
		n.Status, n.Reason, n.Method, n.Epoch, n.Tick = Status(e.Status), e.Reason, e.Method, e.Epoch, e.K
		n.set(ofEstimate(e))
		n.Doubts.set(e.Cause, e.Faulty, e.Unseen)
	} else if !view.Up {
		n.Status, n.Reason, n.Doubts, *r = Down, "it publishes nothing", Doubts{}, running{}
	}
}

// countOutliers goes by the estimates. A node's report also knows of those before
// the observer came, but it comes by a timer, and a run in lock-step must replay.
func (n *Node) countOutliers(f *actor.Frame, node int, lockStep bool) {
	view := &f.Nodes[node]
	if e := view.Estimate; e != nil && e.Outlier && len(e.X) > 0 {
		n.flagged++
	}
	for _, t := range f.Targets {
		if node < len(t.Estimates) && t.Estimates[node] != nil && t.Estimates[node].Outlier {
			n.flagged++
		}
	}
	n.Outliers = n.flagged
	if !lockStep {
		n.Outliers = max(n.flagged, view.Outliers)
	}
}

func ofState(s *wire.State) Estimate {
	return Estimate{X: s.X, Var: s.Var, CovXY: s.CovXY, Outputs: s.Outputs, OutputsVar: s.OutputsVar}
}

func ofEstimate(e *wire.Estimate) Estimate {
	if e == nil {
		return Estimate{}
	}
	return Estimate{X: e.X, Var: e.Var, CovXY: e.CovXY, Outputs: e.Outputs, OutputsVar: e.OutputsVar}
}

// set copies what a filter has published, into the memory that e has.
func (e *Estimate) set(from Estimate) {
	e.X, e.Var = append(e.X[:0], from.X...), append(e.Var[:0], from.Var...)
	e.Outputs, e.OutputsVar = append(e.Outputs[:0], from.Outputs...), append(e.OutputsVar[:0], from.OutputsVar...)
	e.CovXY = from.CovXY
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
