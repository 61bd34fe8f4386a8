package engine

import (
	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Resume follows Restart, and has the next tick go on from a checkpoint in place of the prior.
func (e *Engine) Resume(s *forward.Snapshot) { e.carried = s }

// resume opens the window that a snapshot has been waiting for.
func (e *Engine) resume() {
	s := e.carried
	if e.carried = nil; s == nil || e.phase != Filtering || e.window != nil {
		return
	}
	if s.Doubtful {
		// Where the prior is diffuse, the nodes fuse their estimates.
		if seed := e.prior(); len(seed.X) > 0 {
			e.openWindow(seed)
			e.window.Recall(s)
			return
		}
	}
	e.openWindow(peer.Belief{Tick: e.closed})
	e.window.Resume(s)
}

// carryThroughStep keeps what the window knows beyond its estimate, for the one that
// follows a step of the clock.
func (e *Engine) carryThroughStep(closed int64) {
	switch {
	case e.carried != nil:
		e.carried.Age += max(closed-e.closed, 0)
	case e.window != nil:
		e.carried = e.window.Step(closed)
	}
}

// distrustWindow starts the window again with no faith in its estimate, but with the
// noise that it has learned and the faults that it has found.
func (e *Engine) distrustWindow() {
	s := e.window.Distrusted(inflation)
	if e.openWindow(inflated(e.snapshot())); s != nil {
		e.window.Resume(s)
	}
}

// Checkpoint is the snapshot of the tick that has closed, by these names of the states.
func (e *Engine) Checkpoint(states []string) []byte {
	if e.phase.publishesConsensus() || e.fallback != estimator.MethodForward {
		return forward.SnapshotOf(e.config.Policy.catalog.Scenario().Model, &e.belief, states)
	}
	return e.window.Snapshot(states)
}

// Noise is as in [forward.Engine.Noise].
func (e *Engine) Noise() (rows []estimator.RowNoise, q []float64) {
	if e.window == nil {
		return nil, nil
	}
	return e.window.Noise()
}
