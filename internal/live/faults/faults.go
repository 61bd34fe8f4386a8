// Package faults describes what can be done to a running network, one fault at
// a time or from a schedule.
package faults

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Action is a kind of fault or of repair, named as in a schedule.
type Action string

// The actions.
const (
	Stop   Action = "stop" // a node, which tells its neighbours
	Kill   Action = "kill" // a node, which does not
	Start  Action = "start"
	Cut    Action = "cut" // a link, in both directions
	Mend   Action = "mend"
	Mute   Action = "mute" // a node's device, while the node runs on
	Unmute Action = "unmute"
	Loss   Action = "loss"
	Stick  Action = "stick" // a node's device, which then repeats one reading
	Offset Action = "offset"
	Drift  Action = "drift"
	Noisy  Action = "noisy"
	Repair Action = "repair" // of any of those four
)

// sensorFaults are the actions that spoil a device's readings.
var sensorFaults = map[Action]estimator.FaultKind{Stick: estimator.Stuck, Offset: estimator.Offset, Drift: estimator.Drift, Noisy: estimator.Noisy}

// sizes says what By means, for the actions that have it.
var sizes = map[Action]string{
	Offset: "the error in the reading's own unit, such as 3",
	Drift:  "the error that each tick adds, in the reading's own unit, such as 0.01",
	Noisy:  "the factor above 1 by which the noise's standard deviation grows, such as 5",
}

// OnDevice reports whether the action changes a device's readings.
func (a Action) OnDevice() bool {
	return a == Mute || a == Unmute || a == Repair || sensorFaults[a] != ""
}

// Fault is one change to a network.
type Fault struct {
	Action      Action
	Node, Other string  // Other is the far end of a link
	Loss        float64 // the probability that a message between nodes is dropped
	By          float64 // the size of an offset, a drift or noise, as in [plantsim.Fault]
}

// largest is the greatest size of a fault, whose square is still a number.
const largest = 1e150

// Check says why the fault cannot happen in this network, if it cannot.
func (f Fault) Check(net estimator.Network) error {
	if f.Action == Loss {
		if !(f.Loss >= 0 && f.Loss <= 1) {
			return fmt.Errorf("the loss is %v; give a probability from 0 to 1, such as 0.1 for 10%%", f.Loss)
		}
		return nil
	}
	node, err := find(net, f.Node)
	switch {
	case err != nil:
		return err
	case f.Action == Cut || f.Action == Mend:
		return checkLink(net, node, f.Other)
	case f.Action.OnDevice() && net.Sensors[node].Rows() == 0:
		return fmt.Errorf("%s is a relay, and has no device for %q to act on", f.Node, f.Action)
	case sizes[f.Action] != "" && !(math.Abs(f.By) > 0 && math.Abs(f.By) <= largest), f.Action == Noisy && f.By <= 1:
		return fmt.Errorf(`%s is by %v; give as "by" %s`, f.Action, f.By, sizes[f.Action])
	case f.Action == Noisy && mat.Trace(net.Sensors[node].R) == 0:
		return fmt.Errorf("the R of %s is 0, and no factor makes that noisy", f.Node)
	}
	return nil
}

func find(net estimator.Network, id string) (int, error) {
	var ids []string
	for i, s := range net.Sensors {
		if s.ID == id {
			return i, nil
		}
		ids = append(ids, s.ID)
	}
	return 0, fmt.Errorf("the scenario has no node %.70q; its nodes are %s", id, cmp.Or(spelling.Enumerate(ids), "none"))
}

func checkLink(net estimator.Network, node int, other string) error {
	if _, err := find(net, other); err != nil {
		return err
	}
	var neighbors []string
	for _, l := range net.Links {
		if l.From == node || l.To == node {
			neighbors = append(neighbors, net.Sensors[l.From+l.To-node].ID)
		}
	}
	if id := net.Sensors[node].ID; !slices.Contains(neighbors, other) {
		return fmt.Errorf("no link joins %s and %s; %s is linked to %s", id, other, id, cmp.Or(spelling.Enumerate(neighbors), "none"))
	}
	return nil
}

// State is what has been done to a network. Its lists and its map are never changed
// in place, so copies may be read on other goroutines.
type State struct {
	Stopped, Muted []string
	Cut            [][2]string // each link's ends, the lower id first
	Loss           float64
	Faulty         map[string]plantsim.Fault // by node id
}

// IsCut reports whether the link between two nodes is cut.
func (s State) IsCut(a, b string) bool { return slices.Contains(s.Cut, ends(a, b)) }

func ends(a, b string) [2]string { return [2]string{min(a, b), max(a, b)} }

// After returns the state that a fault leads to.
func (s State) After(f Fault) State {
	switch f.Action {
	case Stop, Kill, Start:
		s.Stopped = with(s.Stopped, f.Node, f.Action != Start)
	case Mute, Unmute:
		s.Muted = with(s.Muted, f.Node, f.Action == Mute)
	case Cut, Mend:
		s.Cut = with(s.Cut, ends(f.Node, f.Other), f.Action == Cut)
	case Loss:
		s.Loss = f.Loss
	case Repair:
		s.Faulty = maps.Clone(s.Faulty)
		delete(s.Faulty, f.Node)
	case Stick, Offset, Drift, Noisy:
		faulty := map[string]plantsim.Fault{}
		maps.Copy(faulty, s.Faulty)
		faulty[f.Node] = plantsim.Fault{Kind: sensorFaults[f.Action], By: f.By}
		s.Faulty = faulty
	}
	return s
}

func with[T comparable](set []T, item T, present bool) []T {
	set = slices.DeleteFunc(slices.Clone(set), func(other T) bool { return other == item })
	if present {
		set = append(set, item)
	}
	return set
}

// CheckChanges refuses a fault that would change nothing. In a script that is a
// slip, and the test would pass without the fault that it was meant to play.
func (s State) CheckChanges(f Fault) error {
	after := s.After(f)
	if f.Action == Loss || len(after.Stopped) != len(s.Stopped) || len(after.Muted) != len(s.Muted) || len(after.Cut) != len(s.Cut) ||
		after.Faulty[f.Node] != s.Faulty[f.Node] {
		return nil
	}
	if sensorFaults[f.Action] != "" {
		return errors.New(f.Node + " has that fault already")
	}
	link := "the link between " + f.Node + " and " + f.Other
	return errors.New(map[Action]string{
		Stop:   f.Node + " is stopped already",
		Kill:   f.Node + " is stopped already",
		Start:  f.Node + " is running; to have it join late, stop it at tick 1",
		Mute:   f.Node + " is muted already",
		Unmute: f.Node + " is not muted",
		Repair: f.Node + " has no fault to repair",
		Cut:    link + " is cut already",
		Mend:   link + " is not cut",
	}[f.Action])
}
