package audit

import (
	"unsafe"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// State is a filter and its audit after one tick.
type State struct {
	kalman.State
	// These follow from the readings and the explanations, so filtering again renews them.
	step         int64
	rows         []row
	states       []stateCheck
	overall      cusum   // of all rows' innovations together
	overruleCost float64 // of following the last step's outliers, if they are in a state that is not confirmed; else 0
	started      int64   // the tick from which it has filtered
	// wildPull is how far readings that may be wild have lately moved the estimate, in standard deviations.
	wildPull   float64
	priorCheck priorCheck

	rival      []float64 // how far the estimate would move under an explanation that is still open
	rejections []uint64  // by sensor
	verdicts
}

// verdicts are what the audits so far have decided. Their slices never change.
type verdicts struct {
	explanations []explanation // by onset
	revisions    []revision
	groups       int   // how many adoptions there have been
	budget       int64 // steps that the audit may filter again
	postponed    bool  // an urgent alarm waits for budget
	rivalHeld    bool
	rivalSince   int64
	reviewAt     int64 // 0 if there is no fault to review
	reviewGap    int64
	learned      *noiseFit
}

// revision says that the states after the steps from..at−1 have been found wrong.
type revision struct{ from, at int64 }

// NewState returns the prior, at tick 0.
func (a *Auditor) NewState() *State {
	s := &State{State: *a.Filter.NewState(), states: make([]stateCheck, a.States())}
	a.SetPrior(s)
	return s
}

// StateBytes is about the memory that one state takes.
func (a *Auditor) StateBytes() int {
	n := a.States()
	return 4*n*(n+13) + a.Places()*int(unsafe.Sizeof(row{}))
}

// Copy makes s the same as from.
func (s *State) Copy(from *State) {
	s.copyFiltered(from)
	s.rival, s.rejections = append(s.rival[:0], from.rival...), append(s.rejections[:0], from.rejections...)
	s.verdicts = from.verdicts
}

func (s *State) copyFiltered(from *State) {
	s.State.Copy(&from.State)
	s.step, s.overall, s.overruleCost, s.started, s.wildPull = from.step, from.overall, from.overruleCost, from.started, from.wildPull
	s.priorCheck.copy(&from.priorCheck)
	s.rows, s.states = append(s.rows[:0], from.rows...), append(s.states[:0], from.states...)
}

// Rejections counts the sensor's readings that had an outlier.
func (s *State) Rejections(sensor int) uint64 {
	if sensor < 0 || sensor >= len(s.rejections) {
		return 0
	}
	return s.rejections[sensor]
}

// Variances sets v to those of the model's states. They cover a rival explanation.
func (s *State) Variances(v []float64) {
	s.P.Variances(v)
	for i, d := range s.rival {
		v[i] += d * d
	}
}

// Covariance sets the row-major matrix to that of the model's states, as Variances does.
func (s *State) Covariance(covariance []float64) {
	n := len(s.states)
	s.P.Covariance(covariance, n)
	for i, d := range s.rival {
		for j, other := range s.rival {
			covariance[i*n+j] += d * other
		}
	}
}

// SetPrior makes the model's prior the estimate of s, which the next readings may overrule.
func (a *Auditor) SetPrior(s *State) {
	a.Filter.SetPrior(&s.State)
	s.rows, s.Extra, s.rival, s.overall, s.started = s.rows[:0], s.Extra[:0], s.rival[:0], cusum{}, s.Tick
	s.verdicts = verdicts{budget: mostBudget, learned: s.learned}
	for i := range s.states {
		s.states[i] = stateCheck{level: s.P.Variance(i)}
	}
	if s.wildPull = 0; a.Audits {
		s.priorCheck.start(&s.State)
	}
}

// Set replaces the estimate of s with another filter's usable one.
func (a *Auditor) Set(s *State, x, covariance []float64) {
	own := a.variances(s)
	a.Filter.Set(&s.State, x, covariance, nil)
	s.rival, s.wildPull, s.priorCheck.left = s.rival[:0], 0, 0
	for i := range s.states {
		s.states[i].confirmed, s.states[i].readings = false, 0
	}
	a.inherit(s, own)
}

// Intersect fuses another filter's usable estimate into s.
func (a *Auditor) Intersect(s *State, x, covariance []float64) {
	own := a.variances(s)
	if c := &s.priorCheck; c.left > 0 {
		a.Coast(&c.vague, s.Tick)
		a.Filter.Intersect(&c.vague, x, covariance)
	}
	a.Filter.Intersect(&s.State, x, covariance)
	// The audit cannot look back past this tick, so it could never take added noise away again.
	clear(s.Extra)
	for i := range s.rows {
		s.rows[i].extra = 0
	}
	a.inherit(s, own)
}

// variances are those of the model's states. They are valid until the next call.
func (a *Auditor) variances(s *State) []float64 {
	a.report.variances = zeroed(a.report.variances, a.States())
	s.P.Variances(a.report.variances)
	return a.report.variances
}

// inherit follows a change of s by another filter's estimate. own has the variances from before.
// A state counts as observed if that estimate has kept its variance bounded.
func (a *Auditor) inherit(s *State, own []float64) {
	const (
		rounding = 1e-9
		// Neighbours that all lack readings of a state still lower each other's variance a little.
		shareOfGrowth = 0.1
	)
	for i := range s.rows {
		s.rows[i].named = false // its offset has gone with the hidden states
	}
	for i := range s.states {
		c, now := &s.states[i], s.P.Variance(i)
		x0, p0 := a.Prior(i)
		known := s.X[i] != x0 || now < p0*(1-rounding)
		if own[i]-now > max(rounding*now, shareOfGrowth*(own[i]-c.fused)) || known && !c.confirmed && c.readings == 0 {
			c.inherited.accept(s.Tick)
		}
		c.confirmed, c.fused = c.confirmed || known && c.readings == 0, now
	}
}

// RemoveSensor frees a sensor's number, and makes s forget the sensor. No other state
// may be stepped afterwards but copies of s.
func (a *Auditor) RemoveSensor(sensor int, s *State) {
	for _, i := range a.Rows(sensor) {
		if i < len(s.rows) {
			s.rows[i] = row{}
		}
		if i < len(a.Unknowns) {
			a.Unknowns[i] = Unknown{}
		}
	}
	if sensor < len(s.rejections) {
		s.rejections[sensor] = 0
	}
	if sensor < len(a.arrivals) {
		a.arrivals[sensor] = arrival{}
	}
	s.explanations, s.priorCheck.left = nil, 0
	a.Filter.RemoveSensor(sensor, &s.State)
}
