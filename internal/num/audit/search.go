package audit

import (
	"math"
	"slices"
)

// search is the working memory of one investigation.
type search struct {
	candidates []candidate
	proposed   []explanation // the explanations of all candidates, one after another
	estimates  []float64     // each candidate's estimate of the model's states, likewise
	list       []explanation
	overrules  []explanation // one for each outlier of the last replay in a state that was not confirmed
	premise    []explanation // what all candidates that are now proposed have in common
	outliers   []int         // how many each row had in the last replay
	explained  []outlier
	evidence   evidence
}

// candidate is one way to explain a span: the present explanations, less some, and with others.
type candidate struct {
	revoked  revoked
	from, to int  // in search.proposed
	held     bool // its outliers may yet be a glitch
	cost     float64
}

// revoked picks out the explanations after a step, from a group on.
type revoked struct {
	after int64
	group int
}

var noneRevoked = revoked{group: math.MaxInt}

func (r revoked) has(e *explanation) bool {
	return e.revocable() && e.group >= r.group && e.onset > r.after
}

// merge lists the explanations of s that are not revoked, and others.
func (w *search) merge(s *State, r revoked, others ...explanation) []explanation {
	w.list = slices.DeleteFunc(append(w.list[:0], s.explanations...), func(e explanation) bool { return r.has(&e) })
	w.list = append(w.list, others...)
	slices.SortStableFunc(w.list, byOnset)
	return w.list
}

// alarm reports whether there is reason for an audit, and from which step. It is urgent if
// the last readings are far out, or a question is still open.
func (s *State) alarm(t *Tick) (since int64, raised, urgent bool) {
	since = s.step - 1
	check := func(c *cusum, pressing bool) {
		if c.sum > alarmLevel {
			since, raised, urgent = min(since, c.since), true, urgent || pressing
		}
	}
	check(&s.overall, false)
	for _, reading := range t.Readings {
		r := &s.rows[reading.Row]
		check(&r.wide, reading.Outlier)
		check(&r.high, false)
		check(&r.low, false)
	}
	if len(s.rival) > 0 {
		since = min(since, s.rivalSince)
	}
	if s.overruleCost > 0 {
		since = min(since, s.step-2*glitchLength)
	}
	// A rival that waits for a glitch to pass is tried again on every step, and any other on every eighth.
	pressing := s.overruleCost > 0 || len(s.rival) > 0 && (s.rivalHeld || s.step%glitchLength == 0)
	return since, raised || pressing, urgent || pressing
}

// lowerAlarms lowers the alarms that an audit has found nothing for. More evidence raises them again.
func (s *State) lowerAlarms() {
	lower := func(c *cusum) { c.sum = min(c.sum, alarmLevel-repairCost) }
	lower(&s.overall)
	for i := range s.rows {
		lower(&s.rows[i].high)
		lower(&s.rows[i].low)
		lower(&s.rows[i].wide)
	}
}

// investigate looks for explanations while there is an alarm, and budget to pay for it.
// An eighth of the budget is kept for urgent alarms, and as it runs down the audit
// looks less often and less far back. An urgent alarm that finds none is postponed, and the
// estimate is in doubt until then.
func (a *Auditor) investigate(s *State, log []*Tick) {
	const mostRounds = 4
	for range mostRounds {
		since, raised, urgent := s.alarm(log[len(log)-1])
		urgent = urgent || raised && s.postponed
		if s.postponed = urgent && s.budget < 0; !raised || s.budget < 0 || !urgent && (s.budget < mostBudget/8 || s.budget < mostBudget*3/4 && s.step%glitchLength != 0) {
			return
		}
		// The last explanation may be what is wrong. A jump may take a slow sensor to refute.
		contested := urgent && a.contested(s)
		for _, e := range s.explanations {
			if e.revocable() && e.group == s.groups && (contested || e.onset > since-2*glitchLength || !e.ofRow() && e.onset > since-reviewSteps) {
				since = min(since, e.onset-1)
			}
		}
		span := a.span(log, since-2, min(a.horizon(), max(s.budget*auditSteps/mostBudget*4/3, 4*glitchLength)), s.revisions)
		if len(span) < 2 {
			return
		}
		if a.compare(s, span); !a.decide(s, span) {
			s.lowerAlarms()
			return
		}
	}
}

// compare scores the candidates for a span. It starts from the present explanations, which are
// candidate 0, from those without the latest, and from none. To each of the three it adds
// every explanation that the backward pass proposes, one at a time.
func (a *Auditor) compare(s *State, span []*Tick) {
	w := &a.search
	w.candidates, w.proposed, w.estimates = w.candidates[:0], w.proposed[:0], w.estimates[:0]
	first, last, all := math.MaxInt, 0, revoked{span[0].step, 0}
	for i := range s.explanations {
		if e := &s.explanations[i]; all.has(e) {
			first, last = min(first, e.group), max(last, e.group)
		}
	}
	a.explore(s, span, revoked{all.after, math.MaxInt})
	// A wrong prior hides a wild reading beside it, so the two are tried together.
	if at := slices.IndexFunc(w.proposed, func(e explanation) bool { return e.kind == overrule && e.cost < eventCost }); at >= 0 {
		a.explore(s, span, revoked{all.after, math.MaxInt}, w.proposed[at])
	}
	if last > 0 {
		a.explore(s, span, revoked{all.after, last})
	}
	if first < last {
		a.explore(s, span, all)
	}
}

func (a *Auditor) explore(s *State, span []*Tick, r revoked, premise ...explanation) {
	w := &a.search
	base := len(w.candidates)
	w.premise = append(w.premise[:0], premise...)
	a.offer(s)
	w.candidates[base].revoked, w.candidates[base].cost = r, a.traced(span, w.merge(s, r, premise...), s.Noise, a.Places())
	w.estimates = append(w.estimates, a.trial.X[:a.States()]...)
	a.propose(s, span)
	for i := base + 1; i < len(w.candidates); i++ {
		c := &w.candidates[i]
		c.revoked = r
		c.cost = a.replay(&a.trial, span, w.merge(s, r, w.proposed[c.from:c.to]...), s.Noise)
		c.held, w.estimates = a.held(s, w.proposed[c.from+len(premise):c.to]), append(w.estimates, a.trial.X[:a.States()]...)
	}
	const backwardPass = 2
	s.budget -= int64(len(w.candidates)-base+backwardPass) * (s.step - span[0].step)
}

// held reports whether a candidate that has just been tried has to wait, because the outliers
// that it explains may yet be a glitch. It takes glitchLength of them, counted over all rows
// that read the same states. One cause can spoil many readings at once, so they must also
// have lasted for three steps.
func (a *Auditor) held(s *State, tried []explanation) bool {
	if tried[0].cost < eventCost && tried[0].kind != repair && tried[0].kind != noisy {
		return false // a single reading, or what no reading has confirmed
	}
	w, onset := &a.search, slices.MinFunc(tried, byOnset).onset
	w.explained = w.explained[:0]
	for _, o := range slices.Backward(w.evidence.outliers) {
		if w.outliers[o.row]--; o.step >= onset && !slices.ContainsFunc(w.explained, func(e outlier) bool { return e.row == o.row }) {
			w.explained = append(w.explained, o)
		}
	}
	w.explained = slices.DeleteFunc(w.explained, func(o outlier) bool { return w.outliers[o.row] >= 0 })
	for _, o := range w.explained {
		lasted, first := 0, s.step
		for _, other := range w.explained {
			if a.Related(o.row, other.row) {
				lasted, first = lasted+other.lasted, min(first, other.step)
			}
		}
		if lasted < glitchLength || first > s.step-2 {
			return true
		}
	}
	return false
}

// decide adopts the best candidate, if it beats the present explanations and is not
// held, and reports whether it did. Otherwise it notes a rival that is still open.
func (a *Auditor) decide(s *State, span []*Tick) bool {
	const margin = 1 // so that no two candidates take turns
	w := &a.search
	best := 0
	for i := range w.candidates {
		if w.candidates[i].cost < w.candidates[best].cost {
			best = i
		}
	}
	c, present := w.candidates[best], w.candidates[0].cost
	if c.held || c.cost > present-margin {
		a.noteRival(s, span, c.cost+tieCost)
		return false
	}
	chosen := slices.Clone(w.proposed[c.from:c.to])
	for i, other := range w.candidates {
		if other.revoked == c.revoked && other.cost < c.cost+ruledOutCost && other.to == other.from+1 && a.alsoAdopted(s, chosen, i, best) {
			chosen = append(chosen, w.proposed[other.from])
			chosen[len(chosen)-1].cost = 0
		}
	}
	// An offset that does not matter yet can wait until it is clear whose it is.
	if len(chosen) > c.to-c.from && c.to == c.from+1 && chosen[0].kind == offset && square(chosen[0].size) < a.tolerance(s, chosen[0].index)/2 {
		s.rival = s.rival[:0]
		return false
	}
	from := s.step
	for i, e := range chosen {
		if from = min(from, e.onset); len(chosen) > c.to-c.from {
			chosen[i].namedFrom = s.step + 3*glitchLength + 1
		}
	}
	for i := range s.explanations {
		if e := &s.explanations[i]; c.revoked.has(e) {
			from = min(from, e.onset)
		}
	}
	s.groups++
	a.adopt(s, span, w.merge(s, c.revoked, chosen...), from)
	return true
}

// alsoAdopted reports whether a candidate that ties with the best blames something else.
// Then both are adopted: the variance covers both, and later readings sort them out.
func (a *Auditor) alsoAdopted(s *State, chosen []explanation, i, best int) bool {
	e := a.search.proposed[a.search.candidates[i].from]
	moves := func(e explanation) bool { return e.kind == offset || e.kind == jump || e.kind == overrule }
	if len(chosen) == 0 || !moves(chosen[0]) || !moves(e) ||
		slices.ContainsFunc(chosen, func(c explanation) bool { return c.ofRow() == e.ofRow() && c.index == e.index }) {
		return false
	}
	return e.ofRow() && chosen[0].ofRow() || a.distance(s, i, best) > certainDistance*certainDistance
}

// noteRival remembers the estimate that is furthest from that of s, among the candidates
// that cost less than the limit, if it differs.
func (a *Auditor) noteRival(s *State, span []*Tick, limit float64) {
	w, furthest := &a.search, float64(certainDistance*certainDistance)
	s.rival = s.rival[:0]
	for i, c := range w.candidates {
		if d := a.distance(s, i, 0); c.cost < limit && d > furthest {
			furthest, s.rival, s.rivalSince, s.rivalHeld = d, s.rival[:0], span[0].step+2, c.held
			for j, x := range w.estimate(i, a.States()) {
				s.rival = append(s.rival, x-s.X[j])
			}
		}
	}
}

func (w *search) estimate(candidate, n int) []float64 { return w.estimates[candidate*n:][:n] }

// distance is the greatest squared difference between two candidates in any state, in
// the variances of s.
func (a *Auditor) distance(s *State, i, k int) (squared float64) {
	x, y := a.search.estimate(i, a.States()), a.search.estimate(k, a.States())
	for j, v := range a.variances(s) {
		if d := square(x[j] - y[j]); d > squared*v {
			squared = d / v
		}
	}
	return squared
}
