package estimator

import "slices"

// Widen allows for an error that the model does not know of: P ← P + d dᵀ at a tick, which
// becomes the tail. All else that the window knows stays. A d of another size than x is ignored.
func (w *Window) Widen(tick int64, d []float64) {
	if len(d) == w.auditor.States() {
		w.rewrite(tick, func() { w.tail.P.Add(1, slices.Clone(d)) })
	}
}
