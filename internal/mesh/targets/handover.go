package targets

import (
	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
)

// minImprovement is how much lower a neighbour's [forward.Uncertainty] must be for its
// estimate to replace the node's own. The margin, about 3% of the variance, keeps two nodes
// from swapping estimates for ever.
const minImprovement = 0.05

// States describes each target at a tick, or at the nearest that it has. It leaves out those
// that have only the prior by then.
func (tr *Tracker) States(tick int64) []peer.TargetState {
	var states []peer.TargetState
	b := &tr.estimate.Belief
	for _, t := range tr.targets {
		if t.fromPrior && t.born >= tick {
			continue
		}
		t.window.Belief(tick, b)
		snapshot, err := t.window.Snapshot(b.Tick, tr.config.Status.States)
		if err != nil || b.Tick < -1 {
			continue // it is not finite, or from before the timeline began
		}
		health := t.window.Health()
		states = append(states, peer.TargetState{
			ID: t.ID, Born: max(t.born, -1), LastRead: max(t.lastRead, -1), Gap: t.gap, Tick: b.Tick, Uncertainty: forward.Uncertainty(b),
			Doubtful: health.Misfit || health.Ambiguous || health.Unsettled && !health.Learning, Snapshot: snapshot,
		})
	}
	return states
}

// Resume restores the States of a checkpoint, after Restart. Shift converts their ticks to the
// present numbering. The estimates count as unconfirmed until readings agree with them.
func (tr *Tracker) Resume(states []peer.TargetState, shift int64) {
	for _, s := range states {
		s.Born, s.LastRead, s.Tick, s.Doubtful = s.Born+shift, s.LastRead+shift, s.Tick+shift, true
		tr.adopt(&s)
	}
}

// Adopt takes another tracker's estimates where they are better than its own, and reports
// whether any was. An estimate of a tick uses no later reading, so no reading counts twice.
func (tr *Tracker) Adopt(states []peer.TargetState) (gained bool) {
	for i := range states {
		gained = tr.adopt(&states[i]) || gained
	}
	return gained
}

func (tr *Tracker) adopt(s *peer.TargetState) bool {
	if s.ID == "" || s.Tick > tr.present || s.LastRead > tr.present || tr.present-s.LastRead > tr.config.Forget {
		return false
	}
	t, at := find(tr, s.ID)
	doubtful := s.Doubtful
	switch {
	case t == nil:
		if t = tr.open(s.ID, at, s.Tick); t == nil {
			return false
		}
	case s.Tick <= tr.present-tr.length && s.Tick < t.window.Tail() && !t.startsFromPrior():
		return false // the readings since then are gone
	case s.Born < t.born && tr.present-t.born <= 2*tr.length:
		// The node has only just met a target that the other has known for longer.
		tr.catchUp(t)
		tr.backdate(t, max(s.Tick, tr.present-tr.length))
	default:
		tr.catchUp(t)
		if t.window.Belief(s.Tick, &tr.estimate.Belief); s.Uncertainty > forward.Uncertainty(&tr.estimate.Belief)-minImprovement {
			return false
		}
		doubtful = true // it may be confident and wrong, so the node's own readings may overrule it
	}
	if t.window.Restore(s.Snapshot, s.Tick, tr.config.Status.States, doubtful) != nil {
		return false
	}
	if len(t.sensors) == 0 && t.fromPrior {
		t.lastRead = s.LastRead
	}
	t.born, t.lastRead, t.fromPrior = min(t.born, s.Born), max(t.lastRead, s.LastRead), false
	t.gap, t.gapAt = max(t.gap, s.Gap), t.lastRead
	return true
}
