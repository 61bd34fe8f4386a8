package forward

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// recall is a checkpoint beside a window that starts from a diffuse prior. Covariance
// intersection would spread a wrong checkpoint faster than readings could overrule it. So it
// stays out of the window, and stands in only for the states that no reading has reached.
type recall struct {
	window   Window // it takes no readings
	lastUsed int64
	belief   estimator.Belief
	unknown  []int
}

// Recall has a snapshot of the present stand in for each state of which nothing else is known.
func (e *Engine) Recall(s *Snapshot) {
	w := NewWindow(estimator.Network{Model: e.config.Network.Model}, estimator.WindowOptions{}, e.config.Inputs, peer.Belief{Tick: e.present})
	if w.Resume(s) == nil {
		e.recall = &recall{window: w, lastUsed: e.present}
	}
}

// Diffuse is the multiple of P0 that says nothing.
const Diffuse = 1e12

// IsDiffuse reports whether a state with this variance still rests on such a prior.
func IsDiffuse(model *estimator.Model, state int, variance float64) bool {
	p := model.P0.At(state, state)
	return p > 0 && variance > math.Sqrt(Diffuse)*(p+model.Q.At(state, state))
}

// recalls is the uncertainty in the messages of a node that has a recall.
const recalls = 1

// lacks reports whether a neighbour has neither readings nor a recall for a state that this one gives.
func (r *recall) lacks(model *estimator.Model, f *peer.Forward) bool {
	theirs := estimator.Belief{X: f.X, Covariance: f.Covariance}
	return len(f.X) > 0 && f.Uncertainty != recalls &&
		slices.ContainsFunc(r.unknown, func(i int) bool { return IsDiffuse(model, i, variance(&theirs, i)) })
}

// fillIn reports whether the recall is still needed. That lasts a while beyond its last use,
// for which the first readings of a state have yet to be confirmed.
func (r *recall) fillIn(model *estimator.Model, b *estimator.Belief) bool {
	r.window.MoveTo(b.Tick)
	r.window.At(b.Tick, &r.belief)
	unknown := r.unknown[:0]
	for i := range b.X {
		if IsDiffuse(model, i, variance(b, i)) {
			unknown, r.lastUsed = append(unknown, i), b.Tick
		}
	}
	n := len(b.X)
	r.unknown = unknown
	for _, i := range unknown {
		b.X[i] = r.belief.X[i]
		for j := range n {
			b.Covariance[i*n+j], b.Covariance[j*n+i] = 0, 0
		}
	}
	for _, i := range unknown {
		for _, j := range unknown {
			b.Covariance[i*n+j] = r.belief.Covariance[i*n+j]
		}
	}
	return b.Tick-r.lastUsed <= probation
}
