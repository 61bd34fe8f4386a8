package monitor

import (
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/model/outputs"
	"github.com/kalmesh/kalmesh/pkg/actor"
)

// wallTolerance tells a tick that counts periods since 1970 from one that counts
// from 1, however wrong a clock may be.
const wallTolerance = 365 * 24 * time.Hour

// LongestSilence is the time without a tick after which streams have stopped.
func LongestSilence(period time.Duration) time.Duration {
	// The observer itself waits 3.5 periods for a node that has died.
	const periods, least = 5, 3 * time.Second
	return max(periods*period, least)
}

// Snapshot returns the latest picture.
func (m *Monitor) Snapshot() Snapshot {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.picture(m.clock(), true)
	s.Links, s.Events = m.links(), slices.Clone(m.now.Events)
	return s
}

// picture is a snapshot without its links and events. Unless it is whole, it also
// lacks the nodes' estimates of each target.
func (m *Monitor) picture(at time.Time, whole bool) Snapshot {
	s := m.now
	s.Central, s.Nodes, s.Events = s.Central.clone(), slices.Clone(s.Nodes), nil
	trueOutputs := m.outputsOfTruth()
	if s.Truth = nil; len(m.now.Truth) > 0 {
		s.Truth, s.TruthOutputs = slices.Clone(m.now.Truth), trueOutputs(m.now.Truth)
	}
	s.Targets = slices.Clone(s.Targets)
	for i, t := range s.Targets {
		s.Targets[i] = t.clone(whole)
		s.Targets[i].TruthOutputs = trueOutputs(t.Truth)
	}
	s.Real = !s.hasTruth() && (s.Tick > 0 || m.devices != nil || len(m.scenario.Sources) > 0)
	s.Silence = at.Sub(m.observedAt)
	s.Stopped = s.Tick > 0 && s.Silence > LongestSilence(s.Period)
	s.Wall = s.Period > 0 && math.Abs(float64(s.Tick)*s.Period.Seconds()-float64(s.Time.Unix())) < wallTolerance.Seconds()
	for i := range s.Nodes {
		node := &s.Nodes[i]
		node.Estimate, node.Device = node.clone(), m.device(i, at, s.Stopped)
		if s.Stopped && node.Status != Down {
			node.Status, node.Reason, node.Doubts = Down, "no new ticks", Doubts{}
		}
	}
	return s
}

// outputsOfTruth returns a function that gives the outputs at a state, or nil without either.
func (m *Monitor) outputsOfTruth() func(x []float64) []float64 {
	sc := m.scenario
	// Frames do not carry the input, so an output that depends on it has no truth.
	unknownInput := slices.Repeat([]float64{math.NaN()}, sc.Network.Inputs())
	evaluator := outputs.New(sc.Outputs, len(sc.States))
	return func(x []float64) (values []float64) {
		if len(x) > 0 && len(sc.Outputs) > 0 {
			values = make([]float64, len(sc.Outputs))
			evaluator.Eval(values, nil, x, nil, unknownInput)
		}
		return values
	}
}

func (e Estimate) clone() Estimate {
	e.X, e.Var = slices.Clone(e.X), slices.Clone(e.Var)
	e.Outputs, e.OutputsVar = slices.Clone(e.Outputs), slices.Clone(e.OutputsVar)
	return e
}

// FollowDevices gives the monitor news of the devices between two frames, which
// with a slow period are minutes apart. The function may return nil.
func (m *Monitor) FollowDevices(devices func(node int) *actor.DeviceStats) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.devices = devices
}

// device judges a device as of the last news of it: silence since then may be
// the observer's own.
func (m *Monitor) device(node int, now time.Time, stopped bool) Device {
	stats, asOf := m.now.Nodes[node].Device.DeviceStats, m.observedAt
	if stopped {
		asOf = now
	}
	if m.devices != nil {
		if live := m.devices(node); live != nil && live.Subject != "" && !live.At.Before(stats.At) {
			stats, asOf = *live, now
		}
	}
	stats.Last = slices.Clone(stats.Last)
	d := Device{DeviceStats: stats, Age: math.NaN(), PerSecond: stats.Rate(asOf)}
	if !stats.At.IsZero() {
		d.Age = now.Sub(stats.At).Seconds()
		d.Overdue = stats.Interval > 0 && asOf.Sub(stats.At) > LongestSilence(stats.Interval)
	}
	return d
}

// links joins the scenario's with those that nodes report. A link is as healthy
// as its worse direction.
func (m *Monitor) links() []Link {
	var links []Link
	at := map[[2]string]int{}
	find := func(a, b string) *Link {
		ends := [2]string{min(a, b), max(a, b)}
		if _, known := at[ends]; !known {
			at[ends], links = len(links), append(links, Link{A: a, B: b, Delivery: math.NaN()})
		}
		return &links[at[ends]]
	}
	up := map[string]bool{}
	for _, node := range m.now.Nodes {
		up[node.ID] = node.Status != Down
	}
	for _, l := range m.scenario.Network.Links {
		find(m.now.Nodes[l.From].ID, m.now.Nodes[l.To].ID)
	}
	for i, views := range m.views {
		id := m.now.Nodes[i].ID
		for _, view := range views {
			if _, known := up[view.To]; !known {
				continue
			}
			switch l := find(id, view.To); {
			case !up[id] || !up[view.To]:
				l.Delivery = 0
			case math.IsNaN(l.Delivery) || view.Delivery < l.Delivery:
				l.Delivery, l.InFormation = view.Delivery, view.Used
			}
		}
	}
	return links
}
