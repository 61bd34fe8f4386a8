package estimator

import "github.com/kalmesh/kalmesh/internal/num/audit"

// In a wide network most readings come many ticks late, and filtering again for each would
// cost the readings times the hops. So the window filters and audits only up to the tick
// for which all have come, and reaches the present by an [audit.Preview].

// preview is the window's, with what says when it pays.
type preview struct {
	audit.Preview
	delays [2]int64     // the longest of a reading, in this span of the window's length and the last
	span   int64        // which one this is
	from   *audit.State // the audited state that it started from; nil if it is out of date
}

// noteDelay takes in how late a reading has come.
func (w *Window) noteDelay(ticks int64) {
	p := &w.preview
	if span := w.present / w.length; span != p.span {
		p.span, p.delays = span, [2]int64{0, p.delays[0]}
	}
	p.delays[0] = max(p.delays[0], ticks)
}

// now returns the estimate at the present, and the latest state that is audited. They are
// the same unless the readings come so late that a preview pays.
func (w *Window) now() (estimate, audited *audit.State) {
	const leastDelay, rowsPerState = 8, 4
	p := &w.preview
	if p.from != nil {
		return &p.State, p.from
	}
	delay := max(p.delays[0], p.delays[1])
	if complete := max(w.present-delay, w.Tail()); delay >= leastDelay && w.filtered < w.present && w.auditor.Places() >= rowsPerState*w.auditor.States() {
		if from := w.at(complete); w.auditor.Preview(&p.Preview, from, w.log[len(w.log)-int(w.present-complete):]) {
			p.from = from
			return &p.State, from
		}
	}
	s := w.at(w.present)
	return s, s
}

func (w *Window) estimate() *audit.State {
	s, _ := w.now()
	return s
}

func (w *Window) audited() *audit.State {
	_, s := w.now()
	return s
}
