package inprocess

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/actor"
)

// damage is replaced, never changed, so that the sensors read it without a lock.
type damage struct {
	faults.State
	firstTick map[string]int64 // of each node that a script in lock-step has restarted
}

// dropper decides which of its neighbours' messages a sensor loses.
func (n *Network) dropper(to string) func(from string, tick int64, round int) bool {
	name, seed := plantsim.Name(to), n.config.Plant.Seed
	return func(from string, tick int64, round int) bool {
		d := n.damage.Load()
		if n.standIn != nil && d.absent(from, to, tick, round) {
			return true
		}
		if round < 0 {
			round = plantsim.GossipRound
		}
		return d.IsCut(from, to) || plantsim.Lost(d.Loss, seed, plantsim.Name(from), name, tick, round)
	}
}

// Apply changes the network: at once or, under a script in lock-step, before the next tick.
func (n *Network) Apply(f faults.Fault) error {
	if err := f.Check(n.config.Plant.Scenario.Network); err != nil {
		return err
	}
	if n.config.NoPlant && f.Action.OnDevice() {
		return fmt.Errorf("%q acts on a simulated or replayed device, and here the readings come from your own", f.Action)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case !n.running:
		return errors.New("the network is not running")
	case n.config.stepwise():
		n.pending = append(n.pending, f)
	default:
		n.applyNow(f)
	}
	return nil
}

func (n *Network) applyNow(f faults.Fault) {
	if ending := n.inflict(f); ending != nil {
		ending.stop()
	}
	for _, s := range n.due() {
		n.start(s)
	}
}

// inflict notes a fault, and returns the process that it has told to end, if any.
func (n *Network) inflict(f faults.Fault) (ending *process) {
	d := *n.damage.Load()
	d.State = d.After(f)
	n.damage.Store(&d)
	if f.Action != faults.Stop && f.Action != faults.Kill {
		return nil
	}
	s := n.nodes[slices.IndexFunc(n.nodes, func(s *node) bool { return s.id == f.Node })]
	ending, s.process = s.process, nil
	switch {
	case ending == nil:
	case f.Action == faults.Kill:
		ending.cancel(actor.ErrKilled)
	default:
		ending.cancel(nil)
	}
	return ending
}

// due lists the nodes that should be running, and are not.
func (n *Network) due() (nodes []*node) {
	stopped := n.State().Stopped
	for _, s := range n.nodes {
		if s.process == nil && !slices.Contains(stopped, s.id) {
			nodes = append(nodes, s)
		}
	}
	return nodes
}

// State returns what has been done to the network.
func (n *Network) State() faults.State { return n.damage.Load().State }
