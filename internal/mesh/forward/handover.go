package forward

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Differences in [Uncertainty].
const (
	// A neighbour with twice the variance is sent a tail.
	muchWorse = 1
	// A message has it in such steps, from the least that there is.
	stepsPerUnit, leastUncertainty = 16, -1024
	// A neighbour takes a tail if it gains 3%, so that two nodes never trade tails for ever.
	worthTaking = 0.05
)

// assessInterval is how often all nodes work out the uncertainty of their tails.
const assessInterval = 8

// handoverTick is that of the estimate which the node gives others as their tail.
// It is old enough for its readings to be in, and young enough to be in their window
// when it arrives.
func (e *Engine) handoverTick() int64 { return max(e.filter.tail(), e.present-e.config.Window/2) }

func (e *Engine) assess() {
	switch {
	case e.filter.learning:
		e.uncertainty = math.MaxUint16 // its variance proves nothing yet
	case e.mode != Intersect:
		e.uncertainty = uint16(math.Round(stepsPerUnit * (Uncertainty(e.Past(e.present-e.handoverTick())) - leastUncertainty)))
	}
}

// Outdoes reports whether a neighbour that sent this would gain by the node's tail.
func (e *Engine) Outdoes(d *peer.Delta) bool {
	f := &d.Forward
	if e.recall != nil {
		return e.recall.lacks(&e.config.Network.Model, f)
	}
	surer := !e.isNew() && int(f.Uncertainty) > int(e.uncertainty)+muchWorse*stepsPerUnit
	return e.mode == Relay && f.Session != 0 && (int64(f.Depth) < e.present-e.handoverTick() || surer)
}

// isNew reports whether the node has just started from the prior. That is placed at its
// own start, which may be long after it was true, so its variance proves nothing.
func (e *Engine) isNew() bool { return e.filter.fromPrior && e.present-e.filter.Base < e.config.Window }

// HandsOverPrior reports whether the node's tail is only the prior or a recall, neither of
// which a neighbour takes on trust.
func (e *Engine) HandsOverPrior() bool {
	return e.recall != nil || e.filter.fromPrior && e.handoverTick() == e.filter.Base
}

// Hint is the tail for such a neighbour, with all else that the window knows.
func (e *Engine) Hint() *peer.Hint {
	if e.recall != nil {
		return &peer.Hint{Belief: peer.Belief{Tick: e.present}, Snapshot: e.recall.window.SnapshotAt(e.present, nil), Doubtful: true}
	}
	k := e.handoverTick()
	hint := &peer.Hint{Belief: peer.Belief{Tick: k}}
	if e.HandsOverPrior() {
		return hint
	}
	b := e.Past(e.present - k)
	hint.X, hint.Covariance = slices.Clone(b.X), slices.Clone(b.Covariance)
	if s := e.filter.Knowledge(k); s != nil {
		hint.Snapshot, hint.Doubtful = s.Data, s.Doubtful
	}
	return hint
}

// Consider filters the window's readings from a neighbour's tail, and keeps the
// result if it is better. To a node that has just started from the prior, anything
// that has run for longer is.
func (e *Engine) Consider(hint *peer.Hint) {
	if hint.Tick > e.present {
		return
	}
	var snapshot *Snapshot
	if len(hint.Snapshot) > 0 {
		snapshot = &Snapshot{Data: hint.Snapshot, Doubtful: hint.Doubtful}
	}
	if snapshot != nil && hint.Doubtful && e.mode == Intersect {
		if snapshot.Age = e.present - hint.Tick; e.recall == nil {
			e.Recall(snapshot)
		}
		return
	}
	if offered, ok := e.filterFrom(hint.Belief, snapshot); ok && e.prefers(offered, hint) {
		e.filter = offered
	}
	e.assess()
}

func (e *Engine) prefers(offered *filter, hint *peer.Hint) bool {
	var ours, theirs estimator.Belief
	own := e.filter
	own.At(e.present, &ours)
	offered.At(e.present, &theirs)
	ourHealth, theirHealth := own.Health(), offered.Health()
	ranLonger := hint.Consensus || hint.Tick < own.Base
	switch {
	case e.isNew():
	case own.doubtful && own.tail() == own.Base:
		// A checkpoint gives way to a running filter, unless it knows a state that no reading shows.
		ranLonger = ranLonger && !slices.ContainsFunc(theirHealth.Unseen, func(i int) bool { return 2*variance(&ours, i) < variance(&theirs, i) })
	default:
		ranLonger = false
	}
	switch {
	case ourHealth.Learning != theirHealth.Learning:
		return ourHealth.Learning
	case ourHealth.Learning:
		return ranLonger
	case len(theirHealth.Faulty) < len(ourHealth.Faulty) && !e.isNew():
		return false // it is surer only because it trusts a sensor that this window has named
	case ranLonger && !theirHealth.Misfit && !theirHealth.Ambiguous:
		return true // a new node's estimate may rest on a stale start, so only its readings can refute the other
	}
	return (ranLonger || Uncertainty(&theirs) <= Uncertainty(&ours)-worthTaking) && !refutes(&ours, ourHealth, &theirs)
}

func variance(b *estimator.Belief, state int) float64 { return b.Covariance[state*(len(b.X)+1)] }

// refutes reports whether an estimate that its readings bear out rules another out.
// That one may rest on a wrong prior, however sure it is.
func refutes(ours *estimator.Belief, health estimator.Health, theirs *estimator.Belief) bool {
	const apart = 10 // standard deviations
	if health.Misfit || health.Unsettled {
		return false
	}
	for i, x := range ours.X {
		if math.Abs(x-theirs.X[i]) > apart*math.Sqrt(variance(ours, i)+variance(theirs, i)) && !slices.Contains(health.Unseen, i) {
			return true
		}
	}
	return false
}
