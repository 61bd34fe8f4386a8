package audit

import (
	"math"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// evidence is what the backward pass has found so far, from the present back.
type evidence struct {
	rows      []rowEvidence
	states    []stateEvidence
	process   excess // of all of Q together
	sensors   excess // of all rows' noise together, as a multiple of what each has
	wild      proposal
	outliers  []outlier // from the last
	proposals []proposal
}

type rowEvidence struct {
	offset proposal
	noise  excess
	lasted int // how many readings it has given, from the pass's tick to its last that is far out
}

// outlier is a reading in a span that is beyond the gate. lasted is as in rowEvidence.
type outlier struct {
	row, lasted int
	step        int64
}

type stateEvidence struct {
	jump  proposal
	noise excess
}

// proposal is an explanation that the backward pass suggests, before it has been tried.
type proposal struct {
	explanation
	gain float64 // in the log-likelihood, roughly
}

// step considers a change of r/N, which would raise the log-likelihood by r²/2N.
func (l *proposal) step(r, n float64, onset int64) {
	if gain := r * r / n / 2; n > 0 && gain > l.gain {
		l.onset, l.size, l.gain = onset, r/n, gain
	}
}

// excess is the evidence that some noise is larger from an onset on.
type excess struct {
	proposal
	count, squares, variance float64
}

// add takes one disturbance, whose estimate is r/N. The model allows it the given variance.
func (e *excess) add(r, n, allowed float64) {
	if n > 0 {
		e.count, e.squares, e.variance = e.count+1, e.squares+r*r/n, e.variance+square(r/n)-allowed
	}
}

// begin considers an onset. Scaling n variances by ρ gains n (ρ − 1 − ln ρ)/2.
func (e *excess) begin(onset int64) {
	if ratio := e.squares / e.count; ratio > 1 && e.variance > 0 {
		if gain := e.count * (ratio - 1 - math.Log(ratio)) / 2; gain > e.gain {
			e.onset, e.size, e.gain = onset, math.Sqrt(e.variance/e.count), gain
		}
	}
}

// gather runs the backward pass over a span that has just been traced.
func (a *Auditor) gather(span []*Tick) *evidence {
	v, b := &a.search.evidence, &a.backward
	*v = evidence{rows: zeroed(v.rows, a.Places()), states: zeroed(v.states, a.States()), outliers: v.outliers[:0], proposals: v.proposals[:0]}
	for at := len(span) - 1; b.Previous(); {
		for span[at].K > b.Tick {
			at--
		}
		step := span[at].step
		v.addReadings(b, step)
		if ratio := a.processRatio(); ratio.expected > 0 {
			if v.process.add(math.Sqrt(max(ratio.seen, 0)/ratio.expected), 1, 1); span[at].K == b.Tick && step > 0 {
				v.process.begin(step)
			}
		}
		for j := range v.states {
			r, n := b.State(j)
			if v.states[j].noise.add(r, n, 1/n); span[at].K == b.Tick && step > 0 {
				v.states[j].jump.step(r, n, step)
				v.states[j].noise.begin(step)
			}
		}
	}
	return v
}

// processRatio compares the process noise of the backward pass's tick with Q.
func (a *Auditor) processRatio() (r ratio) {
	for i, part := range a.Parts() {
		seen, expected := a.backward.Part(part)
		r.add(a.trial.Noise.Parts[i], seen, expected)
	}
	return r
}

func (v *evidence) addReadings(b *kalman.Backward, step int64) {
	for i := range b.Rows {
		o := &b.Rows[i]
		e := &v.rows[o.Row]
		if e.lasted > 0 || square(o.Innovation) > namingDistance*namingDistance*o.Variance {
			e.lasted++
		}
		r, n := b.Offset(o.Row)
		e.offset.step(r, n, step)
		e.noise.add(o.U, o.D, 1/o.D-o.Inflation)
		e.noise.begin(step)
		if o.Noise > 0 {
			v.sensors.add(o.U*math.Sqrt(o.Noise), o.D*o.Noise, (1/o.D-o.Inflation)/o.Noise)
		}
		if before := v.wild.gain; o.Inflation > 0 {
			v.outliers = append(v.outliers, outlier{o.Row, e.lasted, step})
		} else if v.wild.step(o.U, o.D, step); v.wild.gain > before {
			v.wild.index = o.Row
		}
	}
	if len(b.Rows) > 0 {
		v.sensors.begin(step)
	}
}
