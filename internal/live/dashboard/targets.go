package dashboard

import (
	"math"
	"net/http"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
)

// listedValues is how many of a target's outputs or states the page lists.
const listedValues = 4

// A fleetFrame has all targets in brief. The rest of the frame is of the followed one.
type fleetFrame struct {
	Followed string        `json:"followed"`
	Refused  uint64        `json:"refused"`
	Targets  []targetFrame `json:"targets"`
}

type targetFrame struct {
	ID     string         `json:"id"`
	Status monitor.Status `json:"status"`
	Values []number       `json:"values,omitempty"`
	SD     []number       `json:"sd,omitempty"`

	// These are in the plane.
	At    []number `json:"at,omitempty"`
	Var   []number `json:"var,omitempty"`
	CovXY number   `json:"covXY,omitempty"`
	Truth []number `json:"truth,omitempty"`
}

// followed is the target that a request asks for, if any.
func followed(r *http.Request) string { return r.URL.Query().Get("target") }

// newFleetFrame is nil for a scenario without targets.
func newFleetFrame(s monitor.Snapshot) *fleetFrame {
	if !s.HasTargets {
		return nil
	}
	inPlane := func(state []float64) []number {
		if len(state) == 0 {
			return nil
		}
		return convert(s.Plane, func(i int) number { return number(state[i]) })
	}
	return &fleetFrame{s.Followed, s.RefusedTargets, convert(s.Targets, func(t monitor.Target) targetFrame {
		values, variances := t.X, t.Var
		if len(s.Outputs) > 0 {
			values, variances = t.Outputs, t.OutputsVar
		}
		shown := min(len(values), len(variances), listedValues)
		return targetFrame{
			ID: t.ID, Status: t.Status, At: inPlane(t.X), Var: inPlane(t.Var), CovXY: number(t.CovXY), Truth: inPlane(t.Truth),
			Values: vector(values[:shown]), SD: convert(variances[:shown], func(v float64) number { return number(math.Sqrt(v)) }),
		}
	})}
}
