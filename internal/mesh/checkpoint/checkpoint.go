// Package checkpoint is what a node or the observer keeps from one life to the next. It does
// no I/O and reads no clock: a [Storage] does both.
package checkpoint

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Storage holds the last checkpoint. Its methods are called between ticks, and must not block.
type Storage interface {
	// Load returns the last checkpoint and the time since it was saved, or nil.
	Load() (data []byte, age time.Duration)
	// Ready reports whether it is time for another.
	Ready() bool
	// Save takes one, and may keep the slice.
	Save(data []byte)
}

// Version is that of the format. Later releases must still read this one.
const Version = 1

// Checkpoint is the state after one tick. It goes by the names of states, sensors and
// inputs, so it suits any node of a network, and a scenario that has been edited.
type Checkpoint struct {
	Version int           `json:"version"`
	Run     uint32        `json:"run"` // the plant's; 0 with devices
	Tick    int64         `json:"tick"`
	Period  time.Duration `json:"period_ns"`
	Inputs  []HeldInput   `json:"inputs,omitempty"`
	// Filter is an [estimator.Window.Snapshot].
	Filter json.RawMessage `json:"filter"`
}

// HeldInput is a known input that is in force.
type HeldInput struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
	Since int64   `json:"since"` // the tick on which it was given
}

// Decode reads a checkpoint.
func Decode(data []byte) (*Checkpoint, error) {
	var c Checkpoint
	if err := json.Unmarshal(data, &c); err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	if c.Version != Version {
		return nil, fmt.Errorf("its format has the version %d, and this release reads %d", c.Version, Version)
	}
	return &c, nil
}

// Encode returns nil if the filter's part is not JSON.
func (c *Checkpoint) Encode() []byte {
	data, _ := json.Marshal(c)
	return data
}

// Check says why a checkpoint is of no use to a scenario.
func Check(data []byte, sc *scenario.Scenario) error {
	c, err := Decode(data)
	if err != nil {
		return err
	}
	w, err := estimator.NewWindow(estimator.Network{Model: sc.Network.Model}, estimator.WindowOptions{})
	if err != nil {
		return err
	}
	if err := w.Restore(c.Filter, 0, sc.States, true); err != nil {
		return err
	}
	var saved struct{ States []string }
	_ = json.Unmarshal(c.Filter, &saved) // Restore has read it
	if len(sc.States) > 0 && !slices.ContainsFunc(saved.States, func(name string) bool { return slices.Contains(sc.States, name) }) {
		return errors.New("it has none of the scenario's states")
	}
	return nil
}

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
	c := Checkpoint{Version: Version, Run: run, Tick: closed, Period: k.Period, Filter: snapshot(k.States)}
	for _, given := range inputs.Share(closed, closed) {
		for i, value := range given.U {
			if name, held := k.input(i); held && (given.Counts == nil || given.Counts[i] > 0) {
				c.Inputs = slices.DeleteFunc(c.Inputs, func(older HeldInput) bool { return older.Name == name })
				c.Inputs = append(c.Inputs, HeldInput{name, value, given.Tick})
			}
		}
	}
	if c.Filter != nil {
		k.Storage.Save(c.Encode())
	}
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
	if k.Storage == nil {
		return nil
	}
	data, elapsed := k.Storage.Load()
	c, err := Decode(data)
	if err != nil {
		return nil
	}
	age, known := k.age(c, run, closed, elapsed)
	if !known {
		return nil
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
	return &forward.Snapshot{Data: c.Filter, States: k.States, Age: age, Doubtful: true}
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
