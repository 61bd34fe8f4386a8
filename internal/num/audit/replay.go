package audit

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// replay filters a span of the log again, from the state after its first tick. It
// returns −ln of the likelihood, but for a constant, with the costs of the explanations.
func (a *Auditor) replay(s *State, span []*Tick, list []explanation, noise *kalman.Noise) (cost float64) {
	s.copyFiltered(span[0].State)
	a.SetNoise(&s.State, noise)
	a.search.overrules, a.search.outliers = a.search.overrules[:0], zeroed(a.search.outliers, a.Places())
	for _, t := range span[1:] {
		if t.step == 0 {
			continue
		}
		a.coast(s, t.K-1)
		s.Hold(t.Input)
		observations := a.filter(s, t, list)
		for i := range observations {
			if o := &observations[i]; o.Variance > 0 && o.Reading != kalman.Recalled {
				if cost += surprise(o); o.Outlier {
					a.search.outliers[o.Row]++
				}
			}
		}
		if s.overruleCost > 0 {
			a.search.overrules = append(a.search.overrules, explanation{kind: overrule, index: -1, onset: s.step, cost: s.overruleCost})
		}
	}
	for _, e := range list {
		if e.onset > span[0].step {
			cost += e.cost
		}
	}
	return cost
}

// surprise is −ln of a reading's density: a Gaussian, with tails that fall as 1/distance.
func surprise(o *kalman.Observation) float64 {
	if nis := o.NIS(); nis <= 2*wildCost {
		return (math.Log(o.Variance) + nis) / 2
	}
	return wildCost + math.Log(square(o.Innovation)/(2*wildCost))/2
}

// traced is a replay into a.trial, after which a.backward is ready.
func (a *Auditor) traced(span []*Tick, list []explanation, noise *kalman.Noise, offsets int) float64 {
	a.Trace = a.emptyTrace()
	cost := a.replay(&a.trial, span, list, noise)
	a.Trace = nil
	a.backward.Start(a.Filter, &a.trace, offsets)
	return cost
}

// span returns the end of the log for a replay, and borrows the memory for that. It starts at
// the last anchor at or before the step from, or else at the earliest anchor within the
// horizon. An anchor whose state a revision has made wrong is passed over.
func (a *Auditor) span(log []*Tick, from, horizon int64, revisions []revision) []*Tick {
	a.borrowScratch()
	last := len(log) - 1
	start := last
	for i := last - 1; i >= 0; i-- {
		t := log[i]
		if !t.Empty() && t.step < log[last].step-horizon {
			break
		}
		if !t.Anchor {
			continue
		}
		if !slices.ContainsFunc(revisions, func(r revision) bool { return r.from <= t.step && t.step < r.at }) {
			if start = i; t.step <= from {
				break
			}
		}
	}
	return log[start:]
}

// adopt makes these the explanations of s, and filters the span again with them. They
// differ from the present ones from the step from on.
func (a *Auditor) adopt(s *State, span []*Tick, list []explanation, from int64) {
	a.replay(s, span, list, s.Noise)
	last := span[len(span)-1]
	a.keepVerdicts(last)
	last.Anchor, s.rival = true, s.rival[:0]
	old := func(r revision) bool { return r.at < s.step-a.horizon() }
	s.revisions = append(slices.DeleteFunc(slices.Clone(s.revisions), old), revision{from, s.step})
	a.setExplanations(s, list)
	s.reviewAt, s.reviewGap = s.step+glitchLength, glitchLength
}

// setExplanations keeps a copy of those that the log still reaches.
func (a *Auditor) setExplanations(s *State, list []explanation) {
	old, _ := slices.BinarySearchFunc(list, explanation{onset: s.step - int64(a.Memory())}, byOnset)
	if a.retired != nil {
		*a.retired = append(*a.retired, list[:old]...)
	}
	s.explanations = slices.Clone(list[old:])
}
