package audit

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// Knowledge is what a state has found out beyond its estimate, in a form that another can take up.
type Knowledge struct {
	Parts   []float64 // the factor on each part of Q; 0 where it is not known
	Rows    []RowKnowledge
	Trusted bool
	Steps   int64 // how many the noise was learned from
}

// RowKnowledge is what a state has found out about one row. The zero value says nothing.
type RowKnowledge struct {
	Noise             kalman.RowNoise
	Stuck             bool
	StuckAt           float64
	Extra             float64 // noise of a fault, as a variance
	Checked           bool    // other rows can check it
	Named             bool    // for its offset
	First             float64 // the size of that offset when it began
	Repeats, Readings float32 // of its recent readings, so many repeated the one before
	Usual             float64 // the mean square of its slow errors
	History           int32   // over so many readings
}

// Knowledge returns what s has found out.
func (a *Auditor) Knowledge(s *State) Knowledge {
	k := Knowledge{Parts: slices.Clone(s.Noise.Parts), Rows: make([]RowKnowledge, a.Places()), Trusted: !a.Learning(s)}
	if s.learned != nil {
		k.Steps = s.learned.steps
	}
	for i := range k.Rows {
		if k.Rows[i].Noise = *a.RowNoise(s.Noise, i); i < len(s.rows) {
			r := &s.rows[i]
			k.Rows[i] = RowKnowledge{Noise: k.Rows[i].Noise, Stuck: r.stuck, StuckAt: r.y, Extra: r.extra, Checked: r.checked, Named: r.named, First: r.first, Repeats: r.same, Readings: r.all, Usual: r.usual, History: int32(r.history)}
		}
	}
	return k
}

// Restore replaces s with a usable estimate of the model's states and these hidden ones,
// and with what was known beside it. Noise that is given stays as it is. If the estimate
// is doubtful, the next readings must confirm it, and may overrule it like a prior.
func (a *Auditor) Restore(s *State, x, covariance []float64, hidden []kalman.Hidden, k Knowledge, doubtful bool) {
	a.SetPrior(s)
	own := a.variances(s)
	a.Filter.Set(&s.State, x, covariance, hidden)
	if s.priorCheck.left = 0; doubtful && a.Audits {
		s.priorCheck.start(&s.State)
	}
	if !doubtful {
		a.inherit(s, own)
	}
	s.rows = extended(s.rows, a.Places())
	for i, known := range k.Rows {
		if r := &s.rows[i]; a.Audits {
			r.same, r.all = max(known.Repeats, 0), max(known.Readings, known.Repeats, 0)
			r.usual, r.history = max(known.Usual, 0), int16(max(min(known.History, longHistory), 0))
			known.Named = known.Named && slices.ContainsFunc(hidden, func(h kalman.Hidden) bool { return h.Row == i })
			if r.fault = (fault{extra: known.Extra, first: known.First, stuck: known.Stuck, named: known.Named, checked: known.Checked}); r.stuck {
				r.y, r.since = known.StuckAt, max(s.step, 1)
			}
		}
	}
	for i, h := range slices.Backward(hidden) {
		if h.Kind == kalman.Fault && !a.Audits {
			a.RemoveHidden(&s.State, a.States()+i)
		}
	}
	s.reviewAt, s.reviewGap = s.step+glitchLength, glitchLength
	a.Teach(s, k)
}

// Teach makes s go on with the noise that another state has learned.
func (a *Auditor) Teach(s *State, k Knowledge) {
	usable := func(v float64) bool { return v >= 0 && v <= math.MaxFloat64 }
	parts, rows, complete := slices.Clone(s.Noise.Parts), (&fitter{Auditor: a}).rowsOf(s.Noise), true
	for i := 0; a.LearnsQ && i < len(parts); i++ {
		if i < len(k.Parts) && k.Parts[i] > 0 && usable(k.Parts[i]) {
			parts[i] = k.Parts[i]
		} else {
			complete = false
		}
	}
	for i := range rows {
		unknown := a.unknown(i)
		if i >= len(k.Rows) || k.Rows[i].Noise.White <= 0 || !usable(k.Rows[i].Noise.White) {
			complete = complete && !unknown.White
			continue
		}
		known := k.Rows[i].Noise
		if unknown.White {
			rows[i].White = known.White
		}
		for kind := range kalman.Fault {
			if unknown.has(kind) && usable(*slow(&known, kind)) {
				*slow(&rows[i], kind) = *slow(&known, kind)
			}
		}
		if unknown.Wander && usable(known.WanderTicks) {
			rows[i].WanderTicks = known.WanderTicks
		}
	}
	a.SetNoise(&s.State, a.NewNoise(parts, rows))
	if a.Learns() {
		s.learned = &noiseFit{noise: s.Noise, trusted: k.Trusted && complete, steps: k.Steps}
	}
}
