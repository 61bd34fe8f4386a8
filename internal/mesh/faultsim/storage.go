package faultsim

import (
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh/checkpoint"
)

// disk is a machine's storage, which outlives its process.
type disk struct {
	*process
	data    []byte
	savedAt time.Time
	old     []byte // from a backup
}

// saveTicks is how often a checkpoint is taken.
const saveTicks = 10

func (d *disk) Load() ([]byte, time.Duration) { return d.data, d.now.Sub(d.savedAt) }

func (d *disk) Ready() bool { return d.calmSince == 0 && d.now.Sub(d.savedAt) >= saveTicks*d.period }

func (d *disk) Save(data []byte) {
	if d.data, d.savedAt = data, d.now; d.old == nil || d.random.disks.chance(0.1) {
		d.old = data
	}
}

// tamper leaves a third of the checkpoints as they are. It replaces a third with an older one
// that passes for new, and in the rest it moves one state by 3 to 10,000 standard deviations.
func (d *disk) tamper() {
	random := d.random.disks
	switch kind := random.IntN(3); {
	case d.data == nil || kind == 0:
	case kind == 1:
		d.Log.Info("FAULT: a stale checkpoint", "node", d.id(), "tick", d.plant.Tick)
		d.edit(d.old, func(c, fresh *checkpoint.Checkpoint) { c.Tick, c.Run = fresh.Tick, fresh.Run })
	default:
		state, sds := random.IntN(len(d.plant.X)), random.sign()*random.scale(3, 1e4)
		d.Log.Info("FAULT: a wrong checkpoint", "node", d.id(), "state", state+1, "sds", sds, "tick", d.plant.Tick)
		d.edit(d.data, func(c, _ *checkpoint.Checkpoint) { c.Filter = d.moved(c.Filter, state, sds) })
	}
}

// edit replaces the last checkpoint with a changed copy of another.
func (d *disk) edit(data []byte, change func(c, last *checkpoint.Checkpoint)) {
	c, err := checkpoint.Decode(data)
	last, lastErr := checkpoint.Decode(d.data)
	if err != nil || lastErr != nil {
		d.fail(fmt.Errorf("%s saved a checkpoint that cannot be read", d.id()))
		return
	}
	change(c, last)
	d.data = c.Encode()
}

func (d *disk) moved(snapshot json.RawMessage, state int, sds float64) json.RawMessage {
	var fields map[string]json.RawMessage
	var estimate struct{ X, Covariance []float64 }
	if json.Unmarshal(snapshot, &fields) != nil || json.Unmarshal(snapshot, &estimate) != nil || len(estimate.Covariance) != len(estimate.X)*len(estimate.X) {
		d.fail(fmt.Errorf("%s saved a snapshot that cannot be read", d.id()))
		return snapshot
	}
	estimate.X[state] += math.Copysign(min(math.Abs(sds)*math.Sqrt(estimate.Covariance[state*(len(estimate.X)+1)]), d.network.farthest), sds)
	fields["x"], _ = json.Marshal(estimate.X) // they are finite
	snapshot, _ = json.Marshal(fields)
	return snapshot
}
