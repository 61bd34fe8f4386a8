package faultsim

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// tolerance is how near the mean raw estimate must come to the Kalman estimate,
// whose own error is about 1.
const tolerance = 1e-6

// nonlinearTolerance allows for the order in which two extended filters linearise.
const nonlinearTolerance = 0.05

// settled looks now and then whether every part is as it should be, and fails the
// run if one is not by the end.
func (s *simulation) settled() bool {
	const interval, earliest = 50, 150
	calm := s.plant.Tick - s.calmSince + 1
	if calm < earliest || calm%interval != 0 {
		return false
	}
	for _, part := range s.parts() {
		if err := s.check(part); err != nil {
			if calm >= calmTicks {
				s.fail(err)
			}
			return false
		}
	}
	s.result.CalmTicks = calm
	for _, p := range s.processes {
		if p.node != nil {
			s.result.Formations += p.node.Counters().Formations
		}
	}
	return true
}

// workingLinks join running nodes, and work both ways.
func (s *simulation) workingLinks() []estimator.Link {
	cut := s.faults.cut
	return slices.DeleteFunc(slices.Clone(s.network.net.Links), func(l estimator.Link) bool {
		return s.processes[l.From].node == nil || s.processes[l.To].node == nil || cut[l.From][l.To] || cut[l.To][l.From]
	})
}

func (s *simulation) graph() graph.Graph {
	g := make(graph.Graph, len(s.processes))
	for _, l := range s.workingLinks() {
		g.Link(l.From, l.To, l.Weight)
	}
	return g
}

// parts are the sets of running nodes that those links join.
func (s *simulation) parts() [][]int {
	g := s.graph()
	var parts [][]int
	seen := make([]bool, len(g))
	for i, p := range s.processes {
		if p.node == nil || seen[i] {
			continue
		}
		part, _ := g.Reach(i)
		for _, member := range part {
			seen[member] = true
		}
		parts = append(parts, part)
	}
	return parts
}

func (s *simulation) check(part []int) error {
	net := estimator.Network{Model: s.network.net.Model}
	for _, i := range part {
		net.Sensors = append(net.Sensors, s.network.net.Sensors[i])
	}
	c, _ := net.Stacked()
	want, first := wire.OK, s.processes[part[0]]
	if c == nil || control.Undetectable(net.A, c) != nil {
		want = wire.Degraded
	}
	// Without a reading of its own, a relay that is cut off has no ticks to count.
	if c == nil {
		return nil
	}
	// A window owns up to a state that it cannot see, even one that dies away.
	if first.last.Status == wire.Degraded && !observable(net.A, c) {
		want = wire.Degraded
	}
	// The ticks of devices that share k wait for their next reading.
	k, lag := first.plantTick(first.last.K), int64(1)
	if !s.devices.wall && s.staysIrregular(part) {
		lag = longestInterval + 1
	}
	var wrongStatus error
	for _, i := range part {
		switch p := s.processes[i]; {
		case p.plantTick(p.last.K) != k || k < s.plant.Tick-lag || k > s.plant.Tick:
			return fmt.Errorf("%s is at tick %d", p.id(), p.last.K)
		case p.node.Formation() != first.node.Formation() || p.node.Report().Members != len(part):
			return fmt.Errorf("%s and %s are not in one formation of %d", p.id(), first.id(), len(part))
		case p.last.Method != first.last.Method:
			return fmt.Errorf("%s and %s use different methods", p.id(), first.id())
		case len(p.last.Faulty) > 0:
			return fmt.Errorf("%s still names healthy sensors: %v", p.id(), p.last.Faulty)
		case p.last.Status != want && (!s.overhears(part) || p.last.Status == wire.Converging):
			wrongStatus = fmt.Errorf("%s is %s (%s), not %s", p.id(), p.last.Status, p.last.Reason, want)
		}
	}
	if want == wire.Degraded {
		return wrongStatus
	}
	// A wrong estimate comes first: it may be the cause of the status.
	return cmp.Or(s.checkEstimates(part, k), wrongStatus)
}

func (s *simulation) checkEstimates(part []int, k int64) error {
	first := s.processes[part[0]]
	irregular := s.staysIrregular(part) || s.network.opt.Method == estimator.MethodForward
	switch forwards := first.last.Method == string(estimator.MethodForward); {
	case forwards && s.overhears(part):
		return nil
	case forwards && !irregular && s.hasDesign(part):
		return fmt.Errorf("%s's part has not returned to consensus", first.id())
	case forwards:
		return s.checkLimit(part, k)
	case irregular:
		return nil // covariance intersection is only honest
	}
	return s.checkMean(part, k)
}

// overhears reports whether a link that works one way brings a part more than its
// own readings, or some of them sooner.
func (s *simulation) overhears(part []int) bool {
	hears := func(from, to int) bool {
		return slices.Contains(part, to) && s.processes[from].node != nil && !s.faults.cut[from][to] && s.faults.cut[to][from]
	}
	return slices.ContainsFunc(s.network.net.Links, func(l estimator.Link) bool { return hears(l.From, l.To) || hears(l.To, l.From) })
}

// observable takes the rank of [C; CA; CA²; …].
func observable(a, c *mat.Dense) bool {
	n, _ := a.Dims()
	gram := mat.NewDense(n, n, nil)
	for range n {
		gram.Add(gram, linalg.Mul(c.T(), c))
		c = linalg.Mul(c, a)
	}
	const singular = 1e12
	return mat.Cond(gram, 2) < singular
}

// hasDesign reports whether consensus is the method for a part's regular readings.
func (s *simulation) hasDesign(part []int) bool {
	net := estimator.Network{Model: s.network.net.Model}
	for _, i := range part {
		net.Sensors = append(net.Sensors, s.network.net.Sensors[i])
	}
	for _, l := range s.workingLinks() {
		if from, to := slices.Index(part, l.From), slices.Index(part, l.To); from >= 0 {
			net.Links = append(net.Links, estimator.Link{From: from, To: to, Weight: l.Weight})
		}
	}
	shared := mesh.NewShared(net, s.network.opt, false)
	shared.Designs.Designer = s.network.design
	return shared.Choice().Reason == ""
}

func (s *simulation) checkMean(part []int, k int64) error {
	mean := make([]float64, s.network.net.States())
	for _, i := range part {
		floats.AddScaled(mean, 1/float64(len(part)), s.processes[i].last.Raw)
	}
	want := s.kalman(k, func(sensor int, _ int64) bool { return slices.Contains(part, sensor) })
	if gap := floats.Distance(mean, want, math.Inf(1)); !(gap < tolerance) {
		return fmt.Errorf("the mean raw estimate of %s's part is %.2g from its Kalman estimate", s.processes[part[0]].id(), gap)
	}
	return nil
}

// checkLimit holds each node to a filter that gets each reading as early as the hops allow.
func (s *simulation) checkLimit(part []int, k int64) error {
	g, rounds, most := s.graph(), max(s.network.opt.Rounds, 1), tolerance
	if s.network.nonlinear {
		most = nonlinearTolerance
	}
	for _, i := range part {
		hops := g.Search(i).Hops
		want := s.kalman(k, func(sensor int, age int64) bool {
			return hops[sensor] >= 0 && int64(max(hops[sensor]-1, 0)/rounds) <= age
		})
		if gap := floats.Distance(s.processes[i].last.X, want, math.Inf(1)); !(gap < most) {
			return fmt.Errorf("%s is %.2g from the limit", s.processes[i].id(), gap)
		}
	}
	return nil
}

// kalman runs the centralized filter from the calm to tick k, on the readings that count.
func (s *simulation) kalman(k int64, counts func(sensor int, age int64) bool) []float64 {
	return s.kalmanFrom(s.history[s.calmSince-1].x, k, counts)
}

// kalmanFrom starts it at x, or for nil at the prior.
func (s *simulation) kalmanFrom(x []float64, k int64, counts func(sensor int, age int64) bool) []float64 {
	filter, _ := estimator.NewCentral(s.network.net, x, nil) // the network is valid
	for tick := s.calmSince; tick <= k; tick++ {
		filter.Predict(s.history[tick].u)
		for _, r := range s.history[tick].readings {
			if counts(r.sensor, k-tick) {
				filter.Update(s.stacked(r))
			}
		}
	}
	return filter.Estimate()
}
