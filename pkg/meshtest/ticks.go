package meshtest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/num/mse"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Target is one of a scenario's on one tick.
type Target struct {
	ID        string
	Truth     []float64 // nil with no plant, and once the target has left
	Central   wire.State
	Estimates map[string]wire.Estimate // by id, of the nodes that published one
}

// frame is a copy of the observer's, which is the test's to keep.
type frame struct {
	whole   Target // the only system or, with targets, the filters' status
	targets []Target
}

func copyTarget(view actor.TargetView, nodes []actor.NodeView) Target {
	t := Target{ID: view.ID, Truth: slices.Clone(view.Truth), Central: *view.Central, Estimates: map[string]wire.Estimate{}}
	c := &t.Central
	detach(&c.X, &c.Var, &c.Outputs, &c.OutputsVar)
	c.Faulty, c.Unseen = slices.Clone(c.Faulty), slices.Clone(c.Unseen)
	for i, published := range view.Estimates {
		if published != nil {
			e := *published
			detach(&e.X, &e.Var, &e.Raw, &e.Outputs, &e.OutputsVar)
			e.Faulty, e.Unseen = slices.Clone(e.Faulty), slices.Clone(e.Unseen)
			t.Estimates[nodes[i].ID] = e
		}
	}
	return t
}

func (n *Network) take(f *actor.Frame) error {
	whole := actor.TargetView{Truth: f.Truth, Central: &f.Central}
	for _, node := range f.Nodes {
		whole.Estimates = append(whole.Estimates, node.Estimate)
	}
	copied := frame{whole: copyTarget(whole, f.Nodes)}
	for _, view := range f.Targets {
		if !view.Idle {
			copied.targets = append(copied.targets, copyTarget(view, f.Nodes))
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.latest = copied
	select {
	case n.newFrame <- struct{}{}:
	default:
	}
	return nil
}

func detach(vectors ...*[]float64) {
	for _, v := range vectors {
		*v = slices.Clone(*v)
	}
}

func (n *Network) frame() frame {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.latest
}

// step runs one tick or, with no plant, waits for one that the test has not seen.
func (n *Network) step() frame {
	n.tb.Helper()
	if !n.config.NoPlant {
		n.steps <- n.queued
		n.queued = nil
	}
	select {
	case <-n.newFrame:
	case <-n.ended:
		n.must(n.endedEarly())
	case <-time.After(n.config.Timeout):
		n.must(fmt.Errorf("no tick has followed tick %d in %v", n.frame().whole.Central.K, n.config.Timeout))
	}
	return n.frame()
}

// Advance runs the network for some ticks.
func (n *Network) Advance(ticks int) {
	n.tb.Helper()
	for range ticks {
		n.step()
	}
}

// AwaitOK runs the network until the given nodes, or else all that are running,
// have been ok for 10 ticks in a row. It fails the test, with each node's reason,
// if that takes over 1,000 ticks.
func (n *Network) AwaitOK(ids ...string) {
	n.tb.Helper()
	// A node is still ok on the first ticks after a fault that it has yet to hear of.
	const steady, most = 10, 1000
	if len(ids) == 0 {
		ids = n.Running()
	}
	var trouble []string
	for ticks, good := 0, 0; good < steady; ticks++ {
		if ticks == most {
			n.must(fmt.Errorf("not ok after %d ticks: %s", most, strings.Join(trouble, "; ")))
		}
		if now := n.step().trouble(ids); len(now) > 0 {
			trouble, good = now, 0
		} else {
			good++
		}
	}
}

func (f frame) trouble(ids []string) (lines []string) {
	for _, id := range ids {
		switch e, published := f.whole.Estimates[id]; {
		case !published:
			lines = append(lines, id+" publishes nothing")
		case e.Status != wire.OK:
			lines = append(lines, fmt.Sprintf("%s is %s (%s)", id, e.Status, e.Reason))
		}
	}
	return lines
}

// ErrorRatio runs the network for some ticks, and returns the nodes' mean squared
// error over the centralized filter's. It fails the test if a running node leaves
// a gap in its estimates. It needs the truth, and so a plant.
func (n *Network) ErrorRatio(ticks int) float64 {
	n.tb.Helper()
	ids := n.Running()
	if n.config.NoPlant || ticks < 1 || len(ids) == 0 {
		n.must(errors.New("ErrorRatio needs a simulated plant, a running node and at least one tick"))
	}
	if n.config.Scenario.Targets != nil {
		n.must(errors.New("ErrorRatio is for one system; with targets, compare the estimates in Targets with their truth"))
	}
	var nodes, central mse.Mean
	for range ticks {
		f := n.step()
		central.Add(mse.Squared(f.whole.Central.X, f.whole.Truth))
		for _, id := range ids {
			nodes.Add(mse.Squared(n.Estimate(id).X, f.whole.Truth))
		}
	}
	return nodes.MSE() / central.MSE()
}

// Estimate is a node's on the latest tick. It fails the test if there is none.
// With targets it has only the node's status and the faulty sensors, as has [Network.Central].
func (n *Network) Estimate(id string) wire.Estimate {
	n.tb.Helper()
	f := n.frame()
	e, published := f.whole.Estimates[id]
	if !published {
		n.must(fmt.Errorf("%s has published no estimate for tick %d", id, f.whole.Central.K))
	}
	return e
}

// Central is the centralized filter's estimate on the latest tick, from the
// readings of the nodes that are running.
func (n *Network) Central() wire.State { return n.frame().whole.Central }

// Truth is the simulated state on the latest tick, and nil with no plant.
func (n *Network) Truth() []float64 { return n.frame().whole.Truth }

// Targets are those that are being read on the latest tick, in the order of their ids.
func (n *Network) Targets() []Target { return n.frame().targets }
