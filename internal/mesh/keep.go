package mesh

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/checkpoint"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Keeper is for a filter of this scenario. The storage may be nil.
func (shared *Shared) Keeper(storage checkpoint.Storage, period time.Duration) *checkpoint.Keeper {
	return &checkpoint.Keeper{Storage: storage, Period: period, States: shared.states, Inputs: shared.inputs}
}

func (n *Node) keeper() *checkpoint.Keeper {
	return n.config.Shared.Keeper(n.config.Storage, n.config.Period)
}

// restart begins a timeline from the checkpoint if there is one, and else from the prior.
func (n *Node) restart(closed, priorTick int64) {
	if n.tracking != nil {
		n.tracking.Restart(closed, n.view.Restart(closed))
		n.keeper().RestoreTargets(n.timeline.Clock().Run(), closed, n.timeline.Inputs(), n.tracking.Tracker)
		return
	}
	saved, asListed := n.keeper().Restore(n.timeline.Clock().Run(), closed, n.timeline.Inputs()), n.view.Restart(closed)
	if saved != nil && asListed {
		n.view.Skip(closed) // the scenario's own formation starts from the prior
	}
	n.single.Restart(closed, priorTick, asListed && saved == nil)
	n.single.Resume(saved)
}

// save follows the tick's estimate, so that it delays none.
func (n *Node) save(k int64) {
	if n.single != nil {
		n.keeper().Save(n.timeline.Clock().Run(), k, n.timeline.Inputs(), n.single.Checkpoint)
	} else {
		n.keeper().SaveTargets(n.timeline.Clock().Run(), k, n.timeline.Inputs(), n.tracking.Tracker)
	}
}

// Noise is that of the node's sensor by row, and each state's process noise if that is
// learned. Both are nil unless some noise is learned or has a slow part. It allocates.
func (n *Node) Noise() (rows []estimator.RowNoise, q []float64) {
	if n.single != nil {
		return n.single.Noise()
	}
	sensors, q := n.config.Shared.noiseOfTargets(n.tracking.Tracker)
	if own := n.tracking.Own(); own != nil && own.Number < len(sensors) {
		rows = sensors[own.Number]
	}
	return rows, q
}

// Resume follows Restart, and goes on from the checkpoint if there is one.
func (c *Central) Resume(keeper *checkpoint.Keeper, run uint32) {
	if saved := keeper.Restore(run, c.closed, &c.inputs); saved != nil {
		c.open(peer.Belief{Tick: c.closed})
		c.resume(saved)
	}
}

func (c *Central) resume(s *forward.Snapshot) {
	if s != nil {
		_ = c.window.Resume(s) // the window then keeps its seed
	}
}

// Save takes a checkpoint of the last estimate, if one is due.
func (c *Central) Save(keeper *checkpoint.Keeper, run uint32) {
	keeper.Save(run, c.closed, &c.inputs, func(states []string) []byte { return c.window.SnapshotAt(c.closed, states) })
}

// Noise is as in [Node.Noise], for each sensor by its index.
func (c *Central) Noise() (sensors [][]estimator.RowNoise, q []float64) {
	if c.window.Window == nil || !c.window.HasVaryingNoise() {
		return nil, nil
	}
	noise := c.window.Noise()
	sensors = make([][]estimator.RowNoise, len(c.sources))
	for i, s := range c.sources {
		if s != nil {
			sensors[i] = noise.Sensors[s.number]
		}
	}
	return sensors, forward.ProcessNoise(c.shared.Catalog.Scenario().Model, noise)
}

// Resume is as in [Central.Resume].
func (c *CentralTargets) Resume(keeper *checkpoint.Keeper, run uint32) {
	keeper.RestoreTargets(run, c.closed, &c.inputs, c.Tracker)
}

// Save is as in [Central.Save].
func (c *CentralTargets) Save(keeper *checkpoint.Keeper, run uint32) {
	keeper.SaveTargets(run, c.closed, &c.inputs, c.Tracker)
}

// Noise is as in [Central.Noise], for the scenario's own sensors.
func (c *CentralTargets) Noise() (sensors [][]estimator.RowNoise, q []float64) {
	return c.shared.noiseOfTargets(c.Tracker)
}

// noiseOfTargets is that with which a new target would start.
func (shared *Shared) noiseOfTargets(tracker *targets.Tracker) (sensors [][]estimator.RowNoise, q []float64) {
	net := shared.Catalog.Scenario()
	if !net.Learns() {
		return nil, nil
	}
	noise := tracker.Noise()
	return noise.Sensors[:min(len(noise.Sensors), len(net.Sensors))], forward.ProcessNoise(net.Model, noise)
}
