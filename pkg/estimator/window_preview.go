package estimator

import "github.com/kalmesh/kalmesh/internal/num/audit"

// In a wide network most readings come many ticks late, and filtering again for each would
// cost the readings times the hops. So the window filters and audits only up to the tick
// for which all have come, and reaches the present by an [audit.Preview].

// preview is the window's, with what says when it pays.
type preview struct {
	audit.Preview
	delay          int64        // how late readings usually come at most
	risen, reached int64        // the last ticks on which that rose, and on which a reading was as late
	from           *audit.State // the audited state that it started from; nil if it is out of date
}

// noteDelay takes in how late a reading has come. The usual delay rises by one a tick at
// most, so that a backlog does not hold the audit back.
func (w *Window) noteDelay(ticks int64) {
	if p := &w.preview; ticks > p.delay && p.risen < w.present {
		p.delay, p.risen, p.reached = p.delay+1, w.present, w.present
	} else if ticks >= p.delay {
		p.reached = w.present
	}
}

// now returns the estimate at the present, and the latest state that is audited. They are
// the same unless the readings come so late that a preview pays.
func (w *Window) now() (estimate, audited *audit.State) {
	const leastDelay, rowsPerState = 8, 4
	p := &w.preview
	if p.from != nil {
		return &p.State, p.from
	}
	if w.present-p.reached > leastDelay && p.delay > 0 {
		p.delay, p.reached = p.delay-1, w.present
	}
	if complete := max(w.present-p.delay, w.Tail()); p.delay >= leastDelay && w.filtered < w.present && w.auditor.Places() >= rowsPerState*max(w.auditor.States(), 4) {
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
