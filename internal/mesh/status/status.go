// Package status decides whether an estimate can be relied on. The nodes and the
// observer gather [Facts], and [Decide] alone turns them into a status and its cause.
package status

import (
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Cause is a fixed word for why an estimate is not ok. Messages carry it.
type Cause string

// The causes, in the order in which they take precedence.
const (
	None           Cause = ""
	OtherModel     Cause = "other_model"     // all neighbours run another model
	Clock          Cause = "clock"           // the node's clock is far from its neighbours'
	Designing      Cause = "designing"       // its part of the consensus is being computed
	Joining        Cause = "joining"         // it is outside the consensus that its neighbours run
	Misfit         Cause = "misfit"          // the readings do not fit the estimate
	Ambiguous      Cause = "ambiguous"       // two explanations of them are about equally likely
	Neighbor       Cause = "neighbor"        // it has taken in an estimate that was not ok
	Learning       Cause = "learning"        // the noise is still being learned
	Input          Cause = "input"           // a known input has not come
	Unseen         Cause = "unseen"          // no reading shows some states; the others are sound
	Changing       Cause = "changing"        // the method or the formation is about to change
	SilentNeighbor Cause = "silent_neighbor" // a neighbour in the consensus is not heard
	Unsettled      Cause = "unsettled"       // the error is above its steady state
	Prior          Cause = "prior"           // some states rest on the prior alone, which is fading
)

// lastingTicks is how long a misfit takes to count as trouble that will not pass by itself.
const lastingTicks = 32

// Facts are what is known of one tick's estimate. The zero value is of a sound one.
type Facts struct {
	Tick int64

	OtherModel bool
	ClockOff   bool
	Designing  bool
	Joining    bool

	Misfit          bool
	Ambiguous       bool
	NeighborInDoubt bool
	Learning        bool
	LacksInput      bool

	Changing       bool
	SilentNeighbor bool
	Unsettled      bool

	Unseen    []int // states, in order
	PriorOnly []int // the same, for those whose error dies away with no reading
	// Seen has orthonormal rows that span what the readings do show, such as a sum of those states.
	Seen []float64

	// These leave the status as it is, since the estimate allows for them.
	Faulty   []Fault
	Mistuned []Mistuning

	Wording Wording
}

// Wording is text that makes a reason more exact. It decides nothing.
type Wording struct {
	Setup  string // what is wrong, with OtherModel or ClockOff
	Change string // what is happening, with Changing
	Unread string // the subject of the node's readings, if nothing has ever come on it
}

// Fault is a named sensor, with its id.
type Fault struct {
	ID string
	estimator.Fault
}

// Mistuning is a noise that does not fit, with the id of its sensor or none for Q.
type Mistuning struct {
	ID string
	estimator.Mistuning
}

// Reset empties f for a new tick, and keeps its memory.
func (f *Facts) Reset(tick int64) {
	*f = Facts{Tick: tick, Unseen: f.Unseen[:0], PriorOnly: f.PriorOnly[:0], Seen: f.Seen[:0], Faulty: f.Faulty[:0], Mistuned: f.Mistuned[:0]}
}

// AddHealth takes in a window's, whose sensors have the given ids.
func (f *Facts) AddHealth(h estimator.Health, id func(sensor int) string) {
	f.Misfit, f.Ambiguous, f.Learning, f.Unsettled = h.Misfit, h.Ambiguous, h.Learning, h.Unsettled
	f.Unseen, f.Seen = append(f.Unseen, h.Unseen...), append(f.Seen, h.Seen...)
	for _, fault := range h.Faulty {
		f.Faulty = append(f.Faulty, Fault{id(fault.Sensor), fault})
	}
	for _, m := range h.Mistuned {
		named := Mistuning{Mistuning: m}
		if m.Sensor >= 0 {
			named.ID = id(m.Sensor)
		}
		f.Mistuned = append(f.Mistuned, named)
	}
}

// MayPass reports whether there is trouble that is given lastingTicks to pass before the status
// is degraded: a misfit, or unseen states while the noise is being learned, since at the start
// some devices have not sent a reading yet.
func (f *Facts) MayPass() bool { return f.Misfit || f.Learning && len(f.Unseen) > 0 }

// Decide gives the status of an estimate whose trouble, if [Facts.MayPass], is so many ticks old.
//
// An estimate is degraded if its trouble will not pass by itself, and converging if it
// will. Whatever casts doubt on every state comes before Unseen, so that with the cause
// Unseen the states that are not listed are as good as their variance says.
func Decide(f *Facts, troubleFor int64) (wire.Status, Cause) {
	status := wire.Converging
	if len(f.Unseen) > 0 && !f.Learning || troubleFor >= lastingTicks {
		status = wire.Degraded
	}
	switch {
	case f.OtherModel:
		return wire.Degraded, OtherModel
	case f.ClockOff:
		return wire.Degraded, Clock
	case f.Designing:
		return wire.Converging, Designing
	case f.Joining:
		return wire.Converging, Joining
	case f.Misfit:
		return status, Misfit
	case f.Ambiguous:
		return status, Ambiguous
	case f.NeighborInDoubt:
		return status, Neighbor
	case f.Learning:
		return status, Learning
	case f.LacksInput:
		return status, Input
	case len(f.Unseen) > 0:
		return status, Unseen
	case f.Changing:
		return status, Changing
	case f.SilentNeighbor:
		return status, SilentNeighbor
	case f.Unsettled:
		return status, Unsettled
	case len(f.PriorOnly) > 0:
		return status, Prior
	}
	return wire.OK, None
}
