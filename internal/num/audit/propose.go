package audit

import (
	"cmp"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// propose adds the candidates that the backward pass speaks for. a.trial is the state at
// the end of the span.
func (a *Auditor) propose(s *State, span []*Tick) {
	v, least := a.gather(span), float64(0)
	for i := range v.rows {
		least = max(least, v.rows[i].offset.gain, v.rows[i].noise.gain)
	}
	for j := range v.states {
		least = max(least, v.states[j].jump.gain)
	}
	// Weighting down and linearising blur the gains, so any within a factor may be the best.
	if least = max(least/3, wildCost/2); len(v.outliers) == 0 && !a.trial.anyFault() {
		least = max(least, eventCost-tieCost)
	}
	if v.wild.gain > least {
		v.wild.kind, v.wild.cost = wild, wildCost+2
		a.offer(s, v.wild)
	}
	a.proposeJumps(s, span, least)
	if !a.Learning(s) {
		a.proposeOffsets(s, least)
		a.proposeNoise(s, least)
		a.proposeRougherMotion(s, least)
		a.proposeNoisierSensors(s, least)
	}
}

// offer adds a candidate that is made of these proposals together.
func (a *Auditor) offer(s *State, proposals ...proposal) {
	w := &a.search
	c := candidate{from: len(w.proposed), to: len(w.proposed) + len(w.premise) + len(proposals)}
	w.proposed = append(w.proposed, w.premise...)
	for _, l := range proposals {
		l.group = s.groups + 1
		w.proposed = append(w.proposed, l.explanation)
	}
	w.candidates = append(w.candidates, c)
}

// strongest lists the proposals at(0) to at(count − 1) that gain more than the least, best first.
func (v *evidence) strongest(count int, at func(int) proposal, k kind, least float64) []proposal {
	v.proposals = v.proposals[:0]
	for i := range count {
		if l := at(i); l.gain > least {
			l.kind, l.index, l.cost = k, i, eventCost
			v.proposals = append(v.proposals, l)
		}
	}
	slices.SortStableFunc(v.proposals, func(a, b proposal) int { return cmp.Compare(b.gain, a.gain) })
	return v.proposals
}

func (a *Auditor) proposeJumps(s *State, span []*Tick, least float64) {
	const most = 2
	v, overrules := &a.search.evidence, a.search.overrules
	proposals := v.strongest(len(v.states), func(j int) proposal { return v.states[j].jump }, jump, least)
	onset := s.step
	for _, l := range proposals[:min(len(proposals), most)] {
		onset = min(onset, l.onset)
		a.offer(s, l)
	}
	if len(overrules) > 0 {
		a.offer(s, proposal{explanation: overrules[0]})
	}
	for _, o := range slices.Backward(v.outliers) {
		if o.step < onset {
			continue
		}
		l := proposal{explanation: explanation{kind: overrule, index: -1, onset: o.step, cost: eventCost}}
		at := slices.IndexFunc(overrules, func(e explanation) bool { return e.onset == o.step })
		// Outliers that began before the span have lasted, however little of that it shows.
		if r := &a.trial.rows[o.row]; r.outliers >= glitchLength && r.wide.since < span[0].step {
			l.cost = priorCost
		} else if at > 0 {
			l.explanation = overrules[at]
		}
		if at != 0 {
			a.offer(s, l)
		}
		return
	}
}

// proposeOffsets blames only rows that others can check. In any other, an offset is a jump.
func (a *Auditor) proposeOffsets(s *State, least float64) {
	const most = 3
	v, end := &a.search.evidence, &a.trial
	faulty := func(l proposal) bool { return end.Find(l.index, kalman.Fault) > 0 }
	blamable := func(l proposal) bool {
		return faulty(l) || a.Checks(&end.State, func(i int) bool { return a.healthy(end, i) }, l.index)
	}
	proposals := v.strongest(len(v.rows), func(i int) proposal { return v.rows[i].offset }, offset, 0)
	first := slices.IndexFunc(proposals, func(l proposal) bool {
		return l.gain > least && (faulty(l) || square(l.size) > slightDistance*slightDistance*a.allowed(end, l.index)) && blamable(l)
	})
	// Offsets in other rows that explain nearly as much must be tried too, however small.
	for i, offered := 0, 0; first >= 0 && i < len(proposals) && (offered < most || i <= first); i++ {
		l := proposals[i]
		if l.gain < min(least, proposals[first].gain-eventCost) || i < first && offered == most || !blamable(l) {
			continue
		}
		a.offer(s, l)
		if offered++; faulty(l) {
			a.offer(s, proposal{explanation: explanation{kind: repair, index: l.index, onset: l.onset, cost: repairCost}})
		}
		if l.rate = square(l.size) / float64(s.step-l.onset+1) / float64(max(end.rows[l.index].gap, 1)); a.wanders(end, l.index) == 0 {
			a.offer(s, l)
		}
	}
}

func (a *Auditor) proposeNoise(s *State, least float64) {
	v, end := &a.search.evidence, &a.trial
	proposals := v.strongest(len(v.rows), func(i int) proposal { return v.rows[i].noise.proposal }, noisy, least)
	proposals = slices.DeleteFunc(proposals, func(l proposal) bool { return a.wanders(end, l.index) > 0 })
	for i := range proposals {
		proposals[i].size = math.Sqrt(square(proposals[i].size) + end.rows[proposals[i].index].extra)
	}
	if len(proposals) > 0 {
		a.offer(s, proposals[0])
	}
	// One cause may be behind all those that no offset explains better.
	if proposals = slices.DeleteFunc(proposals, func(l proposal) bool { return v.rows[l.index].offset.gain > l.gain }); len(proposals) > 1 {
		for i := 1; i < len(proposals); i++ {
			proposals[i].cost = repairCost
		}
		a.offer(s, proposals...)
	}
	// For a state, r/N sums its noise over the filter's memory. That is not known, so a short
	// and a long one are tried.
	if proposals = v.strongest(len(v.states), func(j int) proposal { return v.states[j].noise.proposal }, manoeuvre, least); len(proposals) > 0 {
		for _, memory := range [...]float64{2, 32} {
			l := proposals[0]
			if l.rate = square(l.size) / memory; l.index < len(end.Extra) {
				l.rate += end.Extra[l.index]
			}
			a.offer(s, l)
		}
	}
}

// proposeRougherMotion tries a manoeuvre in every state at once, in the proportions of Q, as
// when a vehicle that was parked drives off. One state at a time, that would pass for a
// series of jumps, between which the estimate would be too sure.
func (a *Auditor) proposeRougherMotion(s *State, least float64) {
	// The backward pass puts most of an excess down to the sensors, so it sees only a part of it.
	const understated = 8
	v, end, n := &a.search.evidence, &a.trial, a.States()
	if v.process.gain <= least {
		return
	}
	proposals, factor := zeroed(v.proposals, n), understated*square(v.process.size)
	for i, part := range a.Parts() {
		for _, e := range part {
			if j := e.Index / n; j == e.Index%n {
				proposals[j].explanation = explanation{kind: manoeuvre, index: j, onset: v.process.onset, rate: proposals[j].rate + factor*end.Noise.Parts[i]*e.Value}
			}
		}
	}
	for j, extra := range end.Extra {
		proposals[j].rate = max(proposals[j].rate, extra)
	}
	v.proposals = slices.DeleteFunc(proposals, func(l proposal) bool { return l.kind != manoeuvre })
	v.proposals[0].cost = eventCost
	a.offer(s, v.proposals...)
}

// proposeNoisierSensors tries more noise in all rows that read the same states as the noisiest,
// in the proportions of R, as when R was guessed too small. One row at a time, the others'
// noise would pass for a manoeuvre.
func (a *Auditor) proposeNoisierSensors(s *State, least float64) {
	v, end := &a.search.evidence, &a.trial
	if v.sensors.gain <= least {
		return
	}
	worst := 0
	for i := range v.rows {
		if v.rows[i].noise.gain > v.rows[worst].noise.gain {
			worst = i
		}
	}
	v.proposals = v.proposals[:0]
	lasting := 0.0 // what offsets would gain: errors that keep their sign are a jump, and not noise
	for i := range end.rows {
		if r := &end.rows[i]; a.healthy(end, i) && a.wanders(end, i) == 0 && a.Related(i, worst) {
			lasting += v.rows[i].offset.gain
			extra := r.extra + square(v.sensors.size)*(a.RowNoise(end.Noise, i).White+r.extra)
			v.proposals = append(v.proposals, proposal{explanation: explanation{kind: noisy, index: i, onset: v.sensors.onset, size: math.Sqrt(extra)}})
		}
	}
	if len(v.proposals) > 1 && v.sensors.gain > lasting {
		v.proposals[0].cost = eventCost
		a.offer(s, v.proposals...)
	}
}
