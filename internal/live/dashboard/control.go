package dashboard

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"

	"github.com/kalmesh/kalmesh/internal/live/faults"
)

const maxCommandBytes = 4 << 10

// Control changes a simulated network. Its methods are called concurrently,
// and their errors, such as for an unknown id, are shown to the user.
type Control interface {
	Apply(faults.Fault) error
	State() faults.State
}

// A command is the body of a control request. Its settings are pointers, so
// that one left out is not taken for false or zero.
type command interface {
	apply(Control) error
}

type nodeCommand struct {
	ID      string `json:"id"`
	Running *bool  `json:"running"`
}

func (c nodeCommand) apply(control Control) error {
	if c.ID == "" || c.Running == nil {
		return errors.New(`give the node and its state, as in {"id": "s1", "running": false}`)
	}
	action := faults.Stop
	if *c.Running {
		action = faults.Start
	}
	return control.Apply(faults.Fault{Action: action, Node: c.ID})
}

type linkCommand struct {
	A   string `json:"a"`
	B   string `json:"b"`
	Cut *bool  `json:"cut"`
}

func (c linkCommand) apply(control Control) error {
	if c.A == "" || c.B == "" || c.Cut == nil {
		return errors.New(`give the link's ends and its state, as in {"a": "s1", "b": "s2", "cut": true}`)
	}
	action := faults.Mend
	if *c.Cut {
		action = faults.Cut
	}
	return control.Apply(faults.Fault{Action: action, Node: c.A, Other: c.B})
}

type lossCommand struct {
	Loss *float64 `json:"loss"`
}

func (c lossCommand) apply(control Control) error {
	if c.Loss == nil || *c.Loss < 0 || *c.Loss > 1 {
		return errors.New(`give a loss from 0 to 1, as in {"loss": 0.1}`)
	}
	return control.Apply(faults.Fault{Action: faults.Loss, Loss: *c.Loss})
}

type sensorCommand struct {
	ID     string        `json:"id"`
	Action faults.Action `json:"action"`
	By     float64       `json:"by"`
}

func (c sensorCommand) apply(control Control) error {
	if c.ID == "" || !slices.Contains([]faults.Action{faults.Stick, faults.Offset, faults.Drift, faults.Noisy, faults.Repair}, c.Action) {
		return errors.New(`give the sensor and one of stick, offset, drift, noisy and repair, as in {"id": "s1", "action": "offset", "by": 3}`)
	}
	return control.Apply(faults.Fault{Action: c.Action, Node: c.ID, By: c.By})
}

func serveCommand[C command](s server) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if status, reason := s.refusal(r); reason != "" {
			http.Error(w, reason, status)
			return
		}
		c, err := decodeCommand[C](http.MaxBytesReader(w, r.Body, maxCommandBytes))
		if err == nil {
			err = c.apply(s.Control)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		w.WriteHeader(http.StatusNoContent)
	}
}

// refusal says why a control request may not be read at all, if it may not.
func (s server) refusal(r *http.Request) (status int, reason string) {
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	switch {
	case s.Control == nil:
		return http.StatusForbidden, "this dashboard only watches: the controls belong to kalmesh run"
	case !isLocal(r):
		return http.StatusForbidden, "the controls work only on the machine that runs the network: open the dashboard there as localhost"
	case mediaType != "application/json": // which no form on another site can send
		return http.StatusUnsupportedMediaType, "send the command with Content-Type: application/json"
	}
	return http.StatusOK, ""
}

func decodeCommand[C command](body io.Reader) (C, error) {
	var c C
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&c); err != nil {
		return c, fmt.Errorf("cannot read the command: %w", err)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return c, errors.New("send one JSON object and nothing after it")
	}
	return c, nil
}
