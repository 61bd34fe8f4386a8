// Package checkpoint is what a node or the observer keeps from one life to the next. It does
// no I/O and reads no clock: a [Storage] does both.
package checkpoint

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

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
	// Filter is an [estimator.Window.Snapshot]. With targets, each has its own instead.
	Filter  json.RawMessage `json:"filter,omitempty"`
	Targets []Target        `json:"targets,omitempty"`
}

// Target is a [peer.TargetState] as it is stored.
type Target struct {
	ID       string          `json:"id"`
	Born     int64           `json:"born"`
	LastRead int64           `json:"last_read"`
	Gap      int64           `json:"gap"`
	Tick     int64           `json:"tick"`
	Filter   json.RawMessage `json:"filter"`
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
	if (c.Filter == nil) != (sc.Targets != nil) {
		return errors.New("only one of it and the scenario has targets")
	}
	if len(c.Targets) > 0 {
		c.Filter = c.Targets[0].Filter
	} else if c.Filter == nil {
		return nil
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
