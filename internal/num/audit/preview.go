package audit

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// Preview carries a state through ticks whose readings are still coming in, at a cost that
// does not grow with their number. It does not audit them: it leaves out the rows that are
// at fault, and gives up if the others look wrong.
type Preview struct {
	State

	noise    *kalman.Noise
	faulty   []bool // by row
	edition  int    // of those two, which the ticks' summaries depend on
	possible bool
	before   kalman.State
	outliers []int
}

// Note follows a change in a tick's readings. added is the new one, or nil if one has
// been replaced or removed.
func (a *Auditor) Note(p *Preview, t *Tick, added *kalman.Reading) {
	switch {
	case t.edition != p.edition || p.edition == 0:
	case added == nil || int(added.Row) >= len(p.faulty):
		t.edition = 0
	case !p.faulty[added.Row]:
		a.Summarise(&t.summary, &p.State.State, added)
	}
}

// Preview takes p from s through the ticks that follow it, and reports whether it could.
func (a *Auditor) Preview(p *Preview, s *State, ticks []*Tick) bool {
	if len(s.rows) < a.Places() || len(s.rival) > 0 || s.anyUnconfirmed() || a.Learning(s) {
		return false
	}
	if a.prepareFor(p, s); !p.possible {
		return false
	}
	p.State.State.Copy(&s.State)
	p.states, p.outliers = append(p.states[:0], s.states...), p.outliers[:0]
	for _, t := range ticks {
		p.Hold(t.Input)
		a.Predict(&p.State.State)
		if len(t.Readings) > 0 && !a.previewTick(p, t) {
			return false
		}
	}
	return true
}

func (a *Auditor) prepareFor(p *Preview, s *State) {
	changed := p.noise != s.Noise || len(p.faulty) != len(s.rows)
	p.noise, p.faulty = s.Noise, extended(p.faulty, len(s.rows))[:len(s.rows)]
	for i := range s.rows {
		r := &s.rows[i]
		faulty := r.stuck || r.extra > 0 || len(s.Hidden) > 0 && s.Find(i, kalman.Fault) > 0
		changed, p.faulty[i] = changed || faulty != p.faulty[i], faulty
	}
	if changed {
		p.edition, p.possible = p.edition+1, true
		for i := range s.rows {
			p.possible = p.possible && a.Summarisable(&s.State, i)
		}
	}
}

// Reset makes p forget what it knows of the sensors.
func (p *Preview) Reset() { p.noise = nil }

func (a *Auditor) previewTick(p *Preview, t *Tick) bool {
	s := &p.State.State
	if t.edition != p.edition {
		a.Clear(&t.summary)
		for i := range t.Readings {
			if !p.faulty[t.Readings[i].Row] {
				a.Summarise(&t.summary, s, &t.Readings[i])
			}
		}
		t.edition = p.edition
	}
	p.before.Copy(s)
	// The sum of χ² is let be as far above its mean as one reading may be, or as chance takes it.
	count := float64(t.summary.Count)
	if a.UpdateBy(s, &t.summary) <= count+max(min(a.Gate, square(DefaultGate)), DefaultGate*math.Sqrt(2*count)) {
		return true
	}
	// One wild reading is weighted down. Two in a tick or in a row are for the audit.
	s.Copy(&p.before)
	a.readings = slices.DeleteFunc(append(a.readings[:0], t.Readings...), func(r kalman.Reading) bool { return p.faulty[r.Row] })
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
