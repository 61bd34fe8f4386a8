package checkpoint

import (
	"slices"
	"strconv"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Keeper saves and restores the checkpoints of one filter. With no Storage it does nothing.
type Keeper struct {
	Storage Storage
	Period  time.Duration
	States  []string
	Inputs  []scenario.Input // empty if they have no names
}

// Save takes a checkpoint of the tick that has closed, if one is due. The function gives
// the filter's snapshot for the names of the states.
func (k *Keeper) Save(run uint32, closed int64, inputs *timeline.Inputs, snapshot func(states []string) []byte) {
	if k.Storage == nil || !k.Storage.Ready() {
		return
	}
	if filter := snapshot(k.States); filter != nil {
		k.save(Checkpoint{Run: run, Tick: closed, Filter: filter}, inputs)
	}
}

// SaveTargets is Save for a scenario with targets.
func (k *Keeper) SaveTargets(run uint32, closed int64, inputs *timeline.Inputs, tracker *targets.Tracker) {
	if k.Storage == nil || !k.Storage.Ready() {
		return
	}
	c := Checkpoint{Run: run, Tick: closed}
	for _, s := range tracker.States(closed) {
		c.Targets = append(c.Targets, Target{s.ID, s.Born, s.LastRead, s.Gap, s.Tick, s.Snapshot})
	}
	k.save(c, inputs)
}

func (k *Keeper) save(c Checkpoint, inputs *timeline.Inputs) {
	c.Version, c.Period = Version, k.Period
	for _, given := range inputs.Share(c.Tick, c.Tick) {
		for i, value := range given.U {
			if name, held := k.input(i); held && (given.Counts == nil || given.Counts[i] > 0) {
				c.Inputs = slices.DeleteFunc(c.Inputs, func(older HeldInput) bool { return older.Name == name })
				c.Inputs = append(c.Inputs, HeldInput{name, value, given.Tick})
			}
		}
	}
	k.Storage.Save(c.Encode())
}

// input names one, and says whether it stays in force. An increment does not.
func (k *Keeper) input(i int) (name string, held bool) {
	if i < len(k.Inputs) {
		return k.Inputs[i].Name, !k.Inputs[i].Sum
	}
	return "u" + strconv.Itoa(i+1), true
}

// Restore is for a timeline that starts after the closed tick. It puts the held inputs back,
// and returns the snapshot to start from, or nil.
func (k *Keeper) Restore(run uint32, closed int64, inputs *timeline.Inputs) *forward.Snapshot {
	c, age := k.load(run, closed, inputs)
	if c == nil || c.Filter == nil {
		return nil
	}
	return &forward.Snapshot{Data: c.Filter, States: k.States, Age: age, Doubtful: true}
}

// RestoreTargets is Restore for a tracker that has just restarted.
func (k *Keeper) RestoreTargets(run uint32, closed int64, inputs *timeline.Inputs, tracker *targets.Tracker) {
	c, age := k.load(run, closed, inputs)
	if c == nil {
		return
	}
	var states []peer.TargetState
	for _, t := range c.Targets {
		states = append(states, peer.TargetState{ID: t.ID, Born: t.Born, LastRead: t.LastRead, Gap: t.Gap, Tick: t.Tick, Snapshot: t.Filter})
	}
	tracker.Resume(states, closed-age-c.Tick)
}

// load returns the checkpoint and its age in ticks, or nil. It puts the held inputs back.
func (k *Keeper) load(run uint32, closed int64, inputs *timeline.Inputs) (*Checkpoint, int64) {
	if k.Storage == nil {
		return nil, 0
	}
	data, elapsed := k.Storage.Load()
	c, err := Decode(data)
	if err != nil {
		return nil, 0
	}
	age, known := k.age(c, run, closed, elapsed)
	if !known {
		return nil, 0
	}
	for i := range inputs.Size() {
		name, held := k.input(i)
		if at := slices.IndexFunc(c.Inputs, func(in HeldInput) bool { return in.Name == name }); held && at >= 0 {
			// It keeps its age, so that a neighbour's later one wins.
			since := max(closed-age-max(k.ticks(c, c.Tick-c.Inputs[at].Since), 0), 0)
			item := peer.Input{Tick: since, U: make([]float64, inputs.Size()), Counts: make([]uint64, inputs.Size())}
			if item.U[i], item.Counts[i] = c.Inputs[at].Value, 1; inputs.FitsShared(item) {
				inputs.Merge(item)
			}
		}
	}
	return c, age
}

// age is the number of ticks since a checkpoint. It is not known if that is of another run
// of a plant, or in lock-step of a counter that has started over.
func (k *Keeper) age(c *Checkpoint, run uint32, closed int64, elapsed time.Duration) (ticks int64, known bool) {
	counted := closed - c.Tick
	if run != 0 || c.Run != 0 || k.Period == 0 {
		return counted, run == c.Run && counted >= 0
	}
	// A clock that has gone back shows only that it cannot be trusted, so the size counts.
	timed := int64(elapsed.Abs().Round(k.Period) / k.Period)
	// The ticks are more exact than the time, unless they have been numbered anew.
	const slack = 2
	if c.Period == k.Period && counted >= 0 && counted >= timed-timed/8-slack && counted <= 2*timed+slack*slack {
		return counted, true
	}
	return timed, true
}

// ticks converts a number of the checkpoint's ticks to the present period.
func (k *Keeper) ticks(c *Checkpoint, saved int64) int64 {
	if k.Period == 0 || c.Period == 0 {
		return saved
	}
	return int64(float64(saved) * (float64(c.Period) / float64(k.Period)))
}
