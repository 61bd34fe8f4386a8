package targets

import (
	"github.com/kalmesh/kalmesh/internal/mesh/forward"
	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Estimate is one target's, of the present tick.
type Estimate struct {
	*Target
	estimator.Belief
	*status.Verdict
	Variance []float64
	Idle     bool
}

// Estimates ends the present tick. It visits the targets that are being read, in the order of
// their ids, and returns the status of the tracker as a whole. Shared holds the facts that
// apply to all targets.
func (tr *Tracker) Estimates(shared status.Facts, visit func(*Estimate)) *status.Verdict {
	tr.takeQueue()
	e, f, u := &tr.estimate, &tr.facts, tr.config.Inputs.At(tr.present).U
	tr.gather(shared, estimator.Health{Faulty: tr.windows.Faulty, Mistuned: tr.vote.mistuned})
	whole := tr.reporter.Report(f, nil, u)
	for _, t := range tr.targets {
		if e.Target, e.Idle = t, tr.idle(t); e.Idle && !tr.config.PredictsIdle {
			tr.keepIdle(t)
			continue
		}
		tr.catchUp(t)
		t.window.Belief(tr.present, &e.Belief)
		e.Variance = append(e.Variance[:0], e.X...)
		forward.Diagonal(&e.Belief, e.Variance)
		health := t.window.Health()
		if !e.Idle {
			tr.vote.add(t, tr.present, health)
		}
		health.Faulty, health.Mistuned = nil, nil
		tr.gather(shared, health)
		e.Verdict = t.reporter.Report(f, e.X, u)
		e.Faulty = whole.Faulty
		visit(e)
	}
	tr.windows.Faulty = tr.vote.decide(tr.windows.Faulty)
	if tr.present%poolInterval == 0 {
		tr.windows.Pool()
	}
	return whole
}

func (tr *Tracker) gather(shared status.Facts, health estimator.Health) {
	f := &tr.facts
	f.Reset(tr.present)
	f.AddHealth(health, func(sensor int) string { return tr.ids[sensor] })
	f.OtherModel, f.ClockOff, f.LacksInput, f.Wording = shared.OtherModel, shared.ClockOff, shared.LacksInput, shared.Wording
}

// keepIdle stops filtering an idle target, and frees its history once no late reading can fall
// into it. If the model has known inputs the filter must keep running, since old inputs are
// not stored.
func (tr *Tracker) keepIdle(t *Target) {
	switch {
	case tr.config.Inputs.Size() > 0:
		tr.catchUp(t)
	case !t.shrunk && tr.present-t.present >= tr.length:
		tr.windows.Shrink(t.window)
		t.sensors, t.shrunk = nil, true
	}
}

// NewOutliers counts the readings of a sensor that have been rejected since the last call for this target.
func (t *Target) NewOutliers(sensor int) uint64 {
	before := t.rejections
	t.rejections = max(before, t.window.Rejections(sensor))
	return t.rejections - before
}

// Noise is that with which a new target starts: as given, or the median of what the targets
// have learned. It allocates.
func (tr *Tracker) Noise() estimator.Noise {
	w := tr.windows.Open(tr.present)
	defer tr.windows.Close(w)
	return w.Noise()
}
