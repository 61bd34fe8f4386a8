package audit

import (
	"math/bits"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// noiseFit is the result of fitting the noise to the readings up to a step. It is never changed,
// so states share it.
type noiseFit struct {
	noise    *kalman.Noise // nil if none is learned
	trusted  bool
	steps    int64 // how many it was fitted to
	grown    bool  // it has hidden states that the fit before did not have
	absorbed []int // the rows whose faults it has taken for ordinary noise
	biased   []int // those whose bias is far outside their peers'
	mistuned []Mistuning
}

// Learns reports whether any noise is unknown.
func (a *Auditor) Learns() bool {
	return a.LearnsQ || slices.ContainsFunc(a.Unknowns, func(u Unknown) bool { return u != Unknown{} })
}

// Learning reports whether the noise that s has learned cannot be trusted yet.
func (a *Auditor) Learning(s *State) bool {
	return (s.learned == nil || !s.learned.trusted) && a.Learns()
}

func (a *Auditor) unknown(row int) Unknown {
	if row < len(a.Unknowns) {
		return a.Unknowns[row]
	}
	return Unknown{}
}

// firstCheck is the step at which given noise is first checked, and slow errors are first tried.
const firstCheck = 64

// learn follows the unknown noise, after 8, 16, 32, 48, 64, 96 … steps and then every
// 256. Noise that is given is only checked: twice at the start, seldom later, and when
// the readings begin or cease to fit.
func (a *Auditor) learn(s *State, log []*Tick) {
	const rarely = 16384
	step := s.step
	if step%AnchorSteps != 0 {
		return
	}
	horizon := a.horizon()
	if a.Learns() {
		if horizon = a.learningHorizon(); step%min(int64(1)<<(bits.Len64(uint64(step))-2), learningSteps/4) != 0 {
			return
		}
	} else if !a.Audits || step != firstCheck && step != auditSteps && step%rarely != 0 && (step%auditSteps != 0 || a.misfit(s) == (s.learned != nil) || s.learned != nil && step&(step-1) != 0) {
		return
	}
	// The fit ends a little way back, where late readings seldom make it start again.
	earlier := a.span(log, step-min(step/8, reviewSteps), horizon, nil)
	end := len(log) - len(earlier)
	if step < firstCheck || len(earlier) < 2 || end == 0 {
		end = len(log) - 1
	}
	span := a.span(log[:end+1], 0, horizon-(step-log[end].step), nil)
	// What was learned elsewhere, or before the log was cut, stands until there is enough to replace it.
	if steps := log[end].step - span[0].step; steps < AnchorSteps || s.learned != nil && s.learned.trusted && steps < min(s.learned.steps, horizon)/2 {
		return
	}
	from := s
	if end < len(log)-1 {
		from = log[end].State
	}
	if log[end].noiseFit == nil {
		log[end].noiseFit = a.fitNoise(from, span, step)
	}
	a.useNoiseFit(s, log[end].noiseFit, log[end+1-len(span):])
}

// givenNoiseFits is the result of a check that has found nothing wrong.
var givenNoiseFits = new(noiseFit)

func (a *Auditor) useNoiseFit(s *State, l *noiseFit, span []*Tick) {
	starting := a.Learning(s)
	if s.learned = l; l == givenNoiseFits {
		s.learned = nil
	}
	if l.noise == nil {
		return
	}
	if a.SetNoise(&s.State, l.noise); starting || l.grown || span[0].step == 0 && hiddenStates(l.noise.Rows) > 0 {
		a.adopt(s, span, a.forLearning(s, span, l.absorbed), span[0].step+1)
		return
	}
	list := a.search.merge(s, noneRevoked)
	for _, i := range l.absorbed {
		list = append(list, explanation{kind: repair, index: i, onset: s.step + 1})
	}
	a.search.list = list
	a.setExplanations(s, list)
}

// absorbed lists the rows whose supposed faults are more likely to come from a wrong guess of
// the noise. That is so if over a third of the rows have one. Otherwise a fault stays a fault,
// so that it is not learned away.
func (a *Auditor) absorbed(s *State) (rows []int) {
	live := 0
	for i := range s.rows {
		if r := &s.rows[i]; r.reading(s.Tick, 0) {
			if live++; !r.named && (r.extra > 0 || s.Find(i, kalman.Fault) > 0) {
				rows = append(rows, i)
			}
		}
	}
	if 3*len(rows) > live && (len(rows) > 1 || live == 1) {
		return rows
	}
	return slices.DeleteFunc(rows, func(i int) bool { return s.rows[i].extra == 0 || a.tooNoisy(s, i) && s.rows[i].checked })
}

// forLearning lists the explanations of s without those that stand in for wrong noise:
// manoeuvres, the faults of the absorbed rows, and jumps if there are many.
func (a *Auditor) forLearning(s *State, span []*Tick, absorbed []int) []explanation {
	start, jumps := span[0].step, 0
	isJump := func(e explanation) bool {
		return e.onset > start && (e.kind == jump || e.kind == overrule || e.kind == wild)
	}
	for _, e := range s.explanations {
		if isJump(e) {
			jumps++
		}
	}
	many, first := int64(jumps) > 2+(s.step-start)/(2*glitchLength), true
	list := slices.DeleteFunc(append(a.search.list[:0], s.explanations...), func(e explanation) bool {
		switch {
		case e.onset <= start:
			return false
		case isJump(e):
			prior := first && e.cost == priorCost
			first = false
			return many && !prior
		case e.kind == manoeuvre:
			return a.LearnsQ || !a.Learns()
		}
		return e.kind != stuck && slices.Contains(absorbed, e.index)
	})
	for _, i := range absorbed {
		list = append(list, explanation{kind: repair, index: i, onset: start + 1})
	}
	for j, rate := range span[0].State.Extra {
		if rate > 0 && (a.LearnsQ || !a.Learns()) {
			list = append(list, explanation{kind: manoeuvre, index: j, onset: start + 1})
		}
	}
	slices.SortStableFunc(list, byOnset)
	a.search.list = list
	return list
}

// fitNoise fits the unknown noise to a span that ends in the state s, or checks the given noise.
func (a *Auditor) fitNoise(s *State, span []*Tick, step int64) *noiseFit {
	var absorbed []int
	if s.anyFault() {
		absorbed = a.absorbed(s)
	}
	f := fitter{Auditor: a, end: s, span: span, list: a.forLearning(s, span, absorbed)}
	if !a.Learns() {
		if mistuned := f.check(); mistuned != nil {
			return &noiseFit{mistuned: mistuned}
		}
		return givenNoiseFits
	}
	const fewest = 2
	passes := fewest
	if a.Learning(s) {
		passes = mostPasses
	}
	l := &noiseFit{absorbed: absorbed, trusted: !a.Learning(s), steps: s.step - span[0].step}
	f.unknown, f.learnsQ = a.unknown, a.LearnsQ
	best := f.fit(s.Noise, passes)
	enough := f.enoughReadings()
	if step >= firstCheck && (step&(step-1) == 0 || step%(4*learningSteps) == 0 || enough && !l.trusted) {
		best, l.grown = f.trySlowErrors(best)
	}
	l.noise, l.biased, l.trusted = best.noise, f.biased(best.noise), l.trusted || enough && step >= firstCheck
	return l
}
