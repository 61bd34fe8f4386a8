package audit

import (
	"math"
	"math/bits"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
	"github.com/kalmesh/kalmesh/internal/num/ud"
)

// Preview carries a state through ticks whose readings are still coming in, at a cost that
// does not grow with their number. It does not audit them: it leaves out the rows that are
// at fault, and gives up if the others look wrong.
type Preview struct {
	State

	noise     *kalman.Noise
	faulty    []bool // by row
	possible  bool
	summaries []summary // a ring by tick, whose length is a power of 2
	rows      kalman.Rows

	// Where the readings come with the same delays on every tick, the covariance takes the
	// same steps each time. So the gains are kept, by the age of their tick. Each of the
	// first few that are recorded follows from the one after it, and the last from start.
	gains    []kalman.Gains
	recorded int
	start    ud.Factor

	before   kalman.State
	outliers []int
}

// summary is that of one tick, for the noise and the faults that the preview now has.
type summary struct {
	kalman.Summary
	tick int64
}

const noTick = math.MinInt64

// LookBack is the number of ticks, empty ones aside, that Step may read before the one that it steps.
func (a *Auditor) LookBack() int { return max(a.Memory()-int(a.anchorSpacing()), 1) }

func (p *Preview) summary(tick int64) *summary {
	return &p.summaries[tick&int64(len(p.summaries)-1)]
}

// NoteAdded follows a new reading of a tick.
func (p *Preview) NoteAdded(tick int64, r *kalman.Reading) {
	switch {
	case len(p.summaries) == 0 || p.summary(tick).tick != tick:
	case int(r.Row) >= len(p.faulty):
		p.NoteChanged(tick)
	case !p.faulty[r.Row]:
		p.summary(tick).Add(&p.rows, r)
	}
}

// NoteChanged follows a reading that has been replaced or removed.
func (p *Preview) NoteChanged(tick int64) {
	if len(p.summaries) > 0 {
		p.summary(tick).tick = noTick
	}
}

// Prepare readies p to start from s, and reports whether it can.
func (a *Auditor) Prepare(p *Preview, s *State) bool {
	if len(s.rows) < a.Places() || len(s.rival) > 0 || s.anyUnconfirmed() || a.Learning(s) {
		return false
	}
	changed := p.noise != s.Noise || len(p.faulty) != len(s.rows)
	p.noise, p.faulty = s.Noise, extended(p.faulty, len(s.rows))[:len(s.rows)]
	for i := range s.rows {
		r := &s.rows[i]
		faulty := r.stuck || r.extra > 0 || len(s.Hidden) > 0 && s.Find(i, kalman.Fault) > 0
		changed, p.faulty[i] = changed || faulty != p.faulty[i], faulty
	}
	if changed {
		p.possible = a.Tabulate(&p.rows, &s.State, len(s.rows))
		p.forget()
	}
	return p.possible
}

func (p *Preview) forget() {
	p.recorded = 0
	for i := range p.summaries {
		p.summaries[i].tick = noTick
	}
}

// Preview takes p from the state that it is prepared for through the ticks that follow,
// and reports whether it could.
func (a *Auditor) Preview(p *Preview, s *State, ticks []*Tick) bool {
	if len(p.summaries) < len(ticks) {
		p.summaries = make([]summary, 1<<bits.Len(uint(len(ticks))))
		p.gains = make([]kalman.Gains, len(p.summaries))
		p.forget()
	}
	p.State.State.Copy(&s.State)
	p.states, p.outliers = append(p.states[:0], s.states...), p.outliers[:0]
	age := a.repeat(p, ticks)
	if age == 0 {
		return true
	}
	recorded := p.recorded // the older gains still lead here, if any has been repeated
	if p.recorded = 0; age == len(ticks) {
		recorded = age
		p.start.Copy(&p.P)
	}
	repeatable := true
	for _, t := range ticks[len(ticks)-age:] {
		age--
		p.Hold(t.Input)
		a.Predict(&p.State.State)
		repeatable = repeatable && a.Repeatable(&p.State.State)
		p.before.Copy(&p.State.State)
		if sum := a.summarise(p, t.K, t); !(a.UpdateBy(&p.State.State, sum, &p.gains[age]) <= a.mostNIS(sum)) {
			if repeatable = false; !a.weighDown(p, t) {
				return false
			}
		}
	}
	if repeatable {
		p.recorded = recorded
	}
	return true
}

// repeat takes p through as many ticks as the recorded gains fit, and returns how many are left.
func (a *Auditor) repeat(p *Preview, ticks []*Tick) (left int) {
	s := &p.State.State
	if left = len(ticks); left > p.recorded || !a.Repeatable(s) || !s.P.Near(p.covarianceBefore(left)) {
		return left
	}
	for _, t := range ticks {
		if len(s.U) > 0 {
			s.Hold(t.Input)
		}
		if sum := a.summarise(p, s.Tick+1, t); !a.Repeat(s, sum, &p.gains[left-1], a.mostNIS(sum)) {
			break
		}
		left--
	}
	s.P.Copy(p.covarianceBefore(left))
	return left
}

// covarianceBefore is the recorded one with so many ticks left to go.
func (p *Preview) covarianceBefore(left int) *ud.Factor {
	if left == p.recorded {
		return &p.start
	}
	return &p.gains[left].After
}

// Reset makes p forget what it knows of the sensors.
func (p *Preview) Reset() { p.noise = nil }

// summarise returns the summary of t, which is tick k.
func (a *Auditor) summarise(p *Preview, k int64, t *Tick) *kalman.Summary {
	sum := p.summary(k)
	if sum.tick != k {
		sum.tick = k
		a.Clear(&sum.Summary)
		for i := range t.Readings {
			if !p.faulty[t.Readings[i].Row] {
				sum.Add(&p.rows, &t.Readings[i])
			}
		}
	}
	return &sum.Summary
}

// mostNIS lets the sum of χ² be as far above its mean as one reading may be, or as chance takes it.
func (a *Auditor) mostNIS(sum *kalman.Summary) float64 {
	count := float64(sum.Count)
	return count + max(min(a.Gate, square(DefaultGate)), DefaultGate*math.Sqrt(2*count))
}

// weighDown takes a tick whose summary is far out again, one reading at a time. It reports
// false if two are wild, in this tick or in one row, which is for the audit to explain.
func (a *Auditor) weighDown(p *Preview, t *Tick) bool {
	s := &p.State.State
	s.Copy(&p.before)
	a.readings = slices.DeleteFunc(append(a.readings[:0], t.Readings...), func(r kalman.Reading) bool { return p.faulty[r.Row] })
	slices.SortFunc(a.readings, func(a, b kalman.Reading) int { return int(a.Row - b.Row) })
	earlier := len(p.outliers)
	for _, o := range a.Update(s, a.readings) {
		if o.Outlier && slices.Contains(p.outliers, o.Row) {
			return false
		} else if o.Outlier {
			p.outliers = append(p.outliers, o.Row)
		}
	}
	return len(p.outliers) == earlier+1
}
