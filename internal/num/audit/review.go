package audit

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// review estimates the sizes of the faults anew, and forgives those that have gone. It
// follows soon after an adoption, and then less and less often.
func (a *Auditor) review(s *State, log []*Tick) {
	if s.reviewAt == 0 || s.step < s.reviewAt {
		return
	}
	if !s.anyFault() {
		s.reviewAt = 0
		return
	}
	if a.separateOffsets(s, log) {
		return
	}
	span := a.span(log, s.step-s.reviewGap, a.horizon(), s.revisions)
	s.reviewGap = min(2*s.reviewGap, reviewSteps)
	if s.reviewAt = s.step + s.reviewGap; len(span) < 2 {
		return
	}
	cost := a.traced(span, s.explanations, s.Noise, 0)
	sums := a.sum()
	forgiven := a.forgiven(s, span, cost)
	list := a.search.merge(s, noneRevoked)
	adjust := func(k kind, index int, size, rate float64) {
		list = append(list, explanation{kind: k, index: index, onset: s.step + 1, size: size, rate: rate})
	}
	for i := range s.rows {
		if s.rows[i].extra > 0 {
			adjust(noisy, i, math.Sqrt(a.reviewNoise(s, span, i, &sums.rows[i], cost)), 0)
		}
		if slices.Contains(forgiven, i) {
			adjust(repair, i, 0, 0)
		} else if j := s.Find(i, kalman.Fault); j > 0 {
			adjust(offset, i, 0, s.Hidden[j-a.States()].Noise*sums.rows[i].drift.factor())
		}
	}
	for j, rate := range s.Extra {
		if rate > 0 {
			adjust(manoeuvre, j, 0, s.reviewManoeuvre(j, sums.extra[j], s.step-span[0].step))
		}
	}
	a.search.list = list
	a.setExplanations(s, list)
}

// reviewNoise returns the variance that a noisy row now has beyond its own, given the sums
// and the cost of a span.
//
// The mean square of the residuals gives it, if they are Gaussian. Real noise often comes as
// spikes, and one spike rules the mean square of a few readings. So those few may lower the
// noise but not raise it, and the row is also tried with none, so that its spikes are outliers.
func (a *Auditor) reviewNoise(s *State, span []*Tick, row int, sums *rowSums, cost float64) float64 {
	white, factor := a.RowNoise(s.Noise, row).White, sums.total.factor()
	if sums.readings < 2*glitchLength {
		factor = min(factor, 1)
	}
	extra := (white+s.rows[row].extra)*factor - white
	if extra < white || sums.total.expected >= glitchLength && a.fitsQuietly(s, span, row, cost) {
		return 0
	}
	return extra
}

// reviewManoeuvre returns the variance that state j now gains on each tick beyond Q, given
// its ratio over so many steps. One that the readings do not show is dropped, but only after a
// long span: a short one shows next to nothing of a rate, however fast that changes.
func (s *State) reviewManoeuvre(j int, r ratio, steps int64) float64 {
	rate := s.Extra[j] * r.factor()
	if r.seen < 1 && r.expected < 1 && steps >= reviewSteps/2 || rate < s.Noise.Growth[j]/4 {
		return 0
	}
	return rate
}

// fitsQuietly reports whether a span is far likelier if a row has no extra noise in it.
func (a *Auditor) fitsQuietly(s *State, span []*Tick, row int, cost float64) bool {
	list := append(slices.Clone(s.explanations), explanation{kind: noisy, index: row, onset: span[0].step + 1})
	for i := range list {
		if e := &list[i]; e.kind == noisy && e.index == row && e.onset > span[0].step {
			e.size = 0
		}
	}
	slices.SortStableFunc(list, byOnset)
	return a.replay(&a.trial, span, list, s.Noise) < cost-tieCost
}

// separateOffsets looks again at offsets that could not be told apart. One fault is likelier than
// several, so each is tried alone, and those that fit far worse than the best are dropped.
// It reports whether any was.
func (a *Auditor) separateOffsets(s *State, log []*Tick) bool {
	var suspects []int
	from := s.step - a.horizon()
	for _, h := range s.Hidden {
		if h.Kind == kalman.Fault && !s.rows[h.Row].named {
			suspects = append(suspects, h.Row)
		}
	}
	if len(suspects) < 2 || s.budget < mostBudget/4 {
		return false
	}
	if at := slices.IndexFunc(s.explanations, func(e explanation) bool { return e.kind == offset && slices.Contains(suspects, e.index) }); at >= 0 {
		from = s.explanations[at].onset - 1
	}
	span := a.span(log, from, a.horizon(), s.revisions)
	if len(span) < 2 {
		return false
	}
	s.budget -= int64(len(suspects)+1) * (s.step - span[0].step)
	alone := make([]float64, len(suspects))
	for i := range suspects {
		alone[i] = a.replay(&a.trial, span, a.withoutOffsets(s, span, slices.Delete(slices.Clone(suspects), i, i+1)), s.Noise)
	}
	best := slices.Min(alone)
	if best > a.replay(&a.trial, span, s.explanations, s.Noise)+ruledOutCost {
		return false
	}
	var cleared []int
	for i, row := range suspects {
		if alone[i] > best+ruledOutCost {
			cleared = append(cleared, row)
		}
	}
	if len(cleared) > 0 {
		a.adopt(s, span, a.withoutOffsets(s, span, cleared), span[0].step+1)
	}
	return len(cleared) > 0
}

// withoutOffsets lists the explanations of s as if these rows had none in a span. Their
// costs stay, so that only the fit is compared.
func (a *Auditor) withoutOffsets(s *State, span []*Tick, rows []int) []explanation {
	var repairs []explanation
	for _, i := range rows {
		repairs = append(repairs, explanation{kind: repair, index: i, onset: span[0].step + 1})
	}
	list := a.search.merge(s, noneRevoked, repairs...)
	for i := range list {
		if e := &list[i]; e.kind == offset && e.onset > span[0].step && slices.Contains(rows, e.index) {
			e.kind = repair
		}
	}
	return list
}

// forgiven lists the rows whose offsets are slight, or small and of no use to the likelihood.
// Offsets that no sound row can check may stand in for each other, so they go together.
func (a *Auditor) forgiven(s *State, span []*Tick, cost float64) (rows []int) {
	fitsWithout := func(rows ...int) bool {
		allSlight := true
		for _, i := range rows {
			j, allowed := s.Find(i, kalman.Fault), a.allowed(s, i)
			if square(s.X[j]) > max(allowed, s.P.Variance(j)) || s.rows[i].extra > 0 {
				return false
			}
			allSlight = allSlight && !s.rows[i].named && square(s.X[j]) < allowed/(namingDistance*namingDistance)
		}
		return allSlight || a.replay(&a.trial, span, a.withoutOffsets(s, span, rows), s.Noise) <= cost
	}
	var unchecked []int
	for _, h := range s.Hidden {
		switch {
		case h.Kind != kalman.Fault || s.step-span[0].step < reviewSteps/2 || s.rows[h.Row].stuck || s.rows[h.Row].readAt <= span[0].K:
		case !a.checkedByClean(s, h.Row):
			unchecked = append(unchecked, h.Row)
		case fitsWithout(h.Row):
			rows = append(rows, h.Row)
		}
	}
	if fitsWithout(unchecked...) {
		rows = append(rows, unchecked...)
	}
	return rows
}

func (s *State) anyFault() bool {
	return slices.ContainsFunc(s.rows, func(r row) bool { return r.extra > 0 }) ||
		slices.ContainsFunc(s.Hidden, func(h kalman.Hidden) bool { return h.Kind == kalman.Fault }) ||
		slices.ContainsFunc(s.Extra, func(v float64) bool { return v > 0 })
}
