package mesh

import (
	"log/slog"
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/engine"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/monitor"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Central is the observer's filter: the window that a forwarding node runs, with its
// gate, but with every reading at once.
//
// Where the nodes start in consensus they use the steady gain from the first tick. So
// that their mean can be held against it, Central then publishes that filter too,
// until it has met the true one or the nodes have reason to leave it.
type Central struct {
	shared *Shared
	gate   float64
	length int64

	sources []*source // by the caller's index
	inputs  timeline.Inputs
	window  forward.Window // none before Restart
	closed  int64

	steady *estimator.Central // nil once it has served
	y      []float64
	belief estimator.Belief

	published estimator.Belief // the window's belief, or the steady filter's, with its angles wrapped
	wrapped   []float64
	facts     status.Facts
	reporter  *status.Reporter
}

type source struct {
	sensor     estimator.Sensor // with no offset
	listed     bool             // it is as the scenario gives it, so that a new window has it
	number     int              // in the window
	readings   timeline.Readings
	regularity engine.Regularity
	monitor    *monitor.Monitor // while the steady filter is published
}

// NewCentral has the scenario's sensors, and waits for Restart.
func NewCentral(shared *Shared, period time.Duration, gate float64) *Central {
	net := shared.Catalog.Scenario()
	c := &Central{shared: shared, gate: gate, length: shared.Window(period), inputs: timeline.NewInputs(net.Inputs(), shared.increments...)}
	c.SetLog(nil)
	for _, s := range net.Sensors {
		listed := c.newSource(s)
		listed.listed = true
		c.sources = append(c.sources, listed)
	}
	return c
}

func (c *Central) newSource(s estimator.Sensor) *source {
	readings := timeline.NewSensorReadings(s, int(c.length))
	s.Offset = nil
	return &source{sensor: s, readings: readings}
}

// SetSensor gives a sensor an index, in place of any that had it, the scenario's too.
func (c *Central) SetSensor(index int, s estimator.Sensor) {
	for len(c.sources) <= index {
		c.sources = append(c.sources, nil)
	}
	if old := c.sources[index]; old != nil && c.window.Window != nil {
		c.window.RemoveSensor(old.number)
	}
	c.sources[index], c.steady = c.newSource(s), nil
	if c.window.Window != nil {
		c.add(index)
	}
}

func (c *Central) add(index int) {
	var err error
	if s := c.sources[index]; s != nil {
		if s.number, err = c.window.AddSensor(s.sensor); err != nil {
			c.sources[index] = nil
		}
	}
}

// Inputs are the known ones. After changing that of a tick, call Input.
func (c *Central) Inputs() *timeline.Inputs { return &c.inputs }

// Restart begins after the closed tick from the prior, which belongs to the given one.
func (c *Central) Restart(closed, priorTick int64) {
	c.inputs.Begin(closed + 1)
	c.open(peer.Belief{Tick: priorTick})
	c.Advance(closed)
	if choice := c.shared.Choice(); closed == 0 && choice.Obstacle == peer.NoObstacle && c.asListed() {
		if design, err := c.shared.Design(); err == nil {
			c.steady, _ = estimator.NewCentral(design.Network(), nil, design.Posterior()) // the design has checked it
			net := c.shared.Catalog.Scenario()
			c.belief = estimator.Belief{X: slices.Clone(net.X0), Covariance: slices.Clone(linalg.Flatten(net.P0))}
			for _, s := range c.sources {
				s.monitor = monitor.New(net.Model, s.sensor, c.gate, !c.shared.noAudit)
			}
		}
	}
}

func (c *Central) asListed() bool {
	return !slices.ContainsFunc(c.sources, func(s *source) bool { return s == nil || !s.listed })
}

// Renumber keeps the estimate through a step of the clock.
func (c *Central) Renumber(closed int64) {
	c.window.At(c.closed, &c.belief)
	c.inputs.StartOver(c.closed, 0)
	model := c.shared.Catalog.Scenario().Model
	known := c.window.Step(model, c.closed, closed)
	c.open(forward.Step(model, &c.inputs, peer.Belief(c.belief), closed))
	c.resume(known)
}

func (c *Central) open(seed peer.Belief) {
	net := c.shared.Catalog.Listed()
	c.window = forward.NewWindow(net, estimator.WindowOptions{Length: int(c.length), Gate: c.gate, NoAudit: c.shared.noAudit}, &c.inputs, seed)
	c.closed, c.steady = seed.Tick, nil
	for i, s := range c.sources {
		if s != nil {
			s.readings.Forget()
			s.readings.Await(seed.Tick)
			s.regularity = engine.Regularity{}
		}
		if s != nil && s.listed {
			s.number = i
			continue
		}
		if i < len(net.Sensors) {
			c.window.RemoveSensor(i)
		}
		c.add(i)
	}
}

// Advance moves the present on to tick k, with the input that is held.
func (c *Central) Advance(k int64) {
	if k > c.closed+1 {
		c.steady = nil
	}
	c.window.MoveTo(k)
	c.closed = k
	c.inputs.Trim(k - c.length)
}

// Input follows a change in the known input of a tick.
func (c *Central) Input(k int64) {
	if c.window.Window != nil {
		c.window.FollowInput(k)
	}
}

// Read takes a reading of the present tick or an earlier one, as [timeline.Readings.Add] does.
func (c *Central) Read(index int, k int64, y []float64, dating timeline.Dating) {
	c.ReadWithNoise(index, k, y, nil, dating)
}

// ReadWithNoise is Read for a reading that may bring the variance of each value's noise.
func (c *Central) ReadWithNoise(index int, k int64, y, variance []float64, dating timeline.Dating) {
	if index >= len(c.sources) || c.sources[index] == nil || k <= c.closed-c.length {
		return
	}
	if s := c.sources[index]; len(y) == s.sensor.Rows() && s.readings.AddWithNoise(k, y, variance, dating) {
		if slot, mean := s.readings.Recall(k); slot != nil {
			c.window.ReadWithNoise(s.number, k-c.window.Base, mean, s.readings.Variance(k), int(slot.Count))
		}
	}
}

// Rejected reports whether a sensor's reading of a tick in the window is an outlier.
func (c *Central) Rejected(index int, k int64) bool {
	return index < len(c.sources) && c.sources[index] != nil && c.window.Window != nil && c.window.Rejected(c.sources[index].number, k-c.window.Base)
}

// Estimate ends the present tick. The result is valid until the next.
func (c *Central) Estimate() *estimator.Belief {
	if c.steady != nil && !c.stepSteady() {
		c.steady = nil
	}
	c.window.At(c.closed, &c.belief)
	if c.steady != nil && c.steadyHasMet() {
		c.steady = nil
	}
	c.published = c.belief
	if c.steady != nil {
		// The variance stays the true filter's: the steady one is too hopeful at the start.
		c.published.X = c.steady.Estimate()
	}
	c.published.X = c.shared.wrapAngles(&c.wrapped, c.published.X)
	return &c.published
}

// SetLog has changes of status and of the sensors' health logged. Call it before any tick.
func (c *Central) SetLog(log *slog.Logger) {
	c.reporter = status.NewReporter(status.Config{States: c.shared.states, Outputs: c.shared.outputs, Log: log})
}

// Describe fills in the status of the last estimate, as a node would give it, with its
// cause and reason, what is unseen and which sensors are faulty. Call it on every tick.
// The slices are never written to.
func (c *Central) Describe(into *wire.State) {
	c.facts.Reset(c.closed)
	c.facts.AddHealth(c.window.Health(), c.sensorID)
	v := c.reporter.Report(&c.facts, c.belief.X, c.inputs.At(c.closed).U)
	into.Status, into.Cause, into.Reason, into.Unseen, into.Faulty = v.Status, string(v.Cause), v.Reason, v.Unseen, v.Faulty
}

// Status is Describe for the status alone.
func (c *Central) Status() wire.Status {
	var state wire.State
	c.Describe(&state)
	return state.Status
}

func (c *Central) sensorID(number int) string {
	for _, s := range c.sources {
		if s != nil && s.number == number {
			return s.sensor.ID
		}
	}
	return ""
}

// stepSteady takes the present tick's readings, unless a node would object to them.
func (c *Central) stepSteady() bool {
	k, u := c.closed, c.inputs.At(c.closed).U
	c.y = c.y[:0]
	for _, s := range c.sources {
		_, y := s.readings.At(k)
		s.monitor.Check(y, u, &c.belief)
		_, alarm := s.monitor.Alarm()
		evidence := engine.Evidence{
			Regular: s.readings.Regular(k) && !s.monitor.Outlier, Contradicts: s.monitor.Contradicts(),
			Misfit: alarm, Wild: s.monitor.Wild,
		}
		if s.regularity.Observe(k, evidence).Ground != peer.NoObjection {
			return false
		}
		c.y = append(c.y, s.monitor.Y...)
	}
	c.steady.Step(c.y, u)
	return true
}

// steadyHasMet reports whether the steady filter has come to agree with the true one.
func (c *Central) steadyHasMet() bool {
	const met = 1e-12 // of a state's size and its standard deviation
	for i, x := range c.steady.Estimate() {
		if math.Abs(x-c.belief.X[i]) > met*(math.Abs(x)+math.Sqrt(c.belief.Covariance[i*(len(c.belief.X)+1)])) {
			return false
		}
	}
	return true
}
