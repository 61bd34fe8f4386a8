// Package audit runs a Kalman filter, and asks what best explains its readings: nothing,
// a wild reading, a jump, a wrong prior, a manoeuvre, or a sensor that is stuck, offset,
// drifting or noisy. It also learns noise that is not given.
//
// Running statistics on each row raise an alarm. A backward pass over the recent ticks
// then proposes explanations, each is tried by filtering those ticks again, and the most
// likely is adopted, so that the bad readings leave no trace.
//
// A state depends only on the readings up to its tick. So nodes that have the same
// readings reach the same verdicts, in whatever order the readings came.
package audit

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// Tick is one tick of a log.
type Tick struct {
	K        int64
	Readings []kalman.Reading // by row
	Input    []float64        // empty if the input is held

	// Step sets the rest. An anchor is a tick from which the audit may filter again, so the
	// owner of the log must save the State after it. Saving that of any other tick is optional.
	Anchor bool
	State  *State

	step     int64 // 0 if nothing happened on this tick
	noiseFit *noiseFit
}

// Reset makes t an empty tick k, and keeps its memory.
func (t *Tick) Reset(k int64) {
	*t = Tick{K: k, Readings: t.Readings[:0], Input: t.Input[:0]}
}

// Empty reports whether a tick that has been stepped can be left out of the log.
func (t *Tick) Empty() bool { return t.step == 0 && !t.Anchor }

// Unknown says which parts of a row's noise are learned.
type Unknown struct{ White, Bias, Gain, Wander bool }

// Auditor steps states. It is not safe for concurrent use.
type Auditor struct {
	*kalman.Filter
	Audits   bool      // without it, only the gate judges a reading
	LearnsQ  bool      // the filter's parts of Q are unknown
	Unknowns []Unknown // by row; it may be short
	// ShortMemory cuts the audit's look back to a quarter, which saves memory with many targets.
	ShortMemory bool

	arrivals []arrival        // by sensor
	retired  *[]explanation   // if set, collects the explanations that are too old to be revised
	pool     []*State         // states that are not in use
	readings []kalman.Reading // the last tick's, as the filter took them

	errors    [][kalman.Fault + 1]int // by row and kind, the place of its hidden state
	predicted []float64               // the tick's predicted variances, before any explanation has widened them
	eventful  bool                    // the last tick had an outlier, a repeat or an alarm; most have none

	*scratch // nil unless it is borrowed
	report   report
}

// AnchorSteps is the spacing of the states from which ticks can be filtered again.
const AnchorSteps = 8

// anchorSpacing is AnchorSteps, or twice that in a large network, whose states take much memory.
func (a *Auditor) anchorSpacing() int64 {
	const manyRows = 128
	if a.Places() > manyRows {
		return 2 * AnchorSteps
	}
	return AnchorSteps
}

// Root makes t the first tick of a log, with the state s.
func (a *Auditor) Root(t *Tick, s *State) {
	t.K, t.step, t.Anchor, t.noiseFit, t.Readings, t.Input = s.Tick, s.step, true, nil, t.Readings[:0], t.Input[:0]
	s.revisions = nil
	a.Save(t, s)
}

// Save keeps a copy of s in t.
func (a *Auditor) Save(t *Tick, s *State) {
	if last := len(a.pool) - 1; t.State == nil && last >= 0 {
		t.State, a.pool = a.pool[last], a.pool[:last]
	} else if t.State == nil {
		t.State = new(State)
	}
	t.State.Copy(s)
}

// Release takes back the memory of t's state.
func (a *Auditor) Release(t *Tick) {
	if t.State != nil {
		a.pool, t.State = append(a.pool, t.State), nil
	}
}

// Memory is the number of ticks, empty ones aside, that a log must keep before the one
// that is stepped.
func (a *Auditor) Memory() int {
	switch {
	case a.Learns():
		return int(a.learningHorizon() + a.anchorSpacing())
	case a.Audits:
		return int(a.horizon() + a.anchorSpacing())
	}
	return 1
}

func (a *Auditor) horizon() int64 {
	if a.ShortMemory {
		return a.steps(auditSteps/4, auditReadings/4)
	}
	return a.steps(auditSteps, auditReadings)
}

func (a *Auditor) learningHorizon() int64 { return a.steps(learningSteps, learningReadings) }

func (a *Auditor) steps(most, readings int64) int64 {
	return max(min(most, readings/int64(max(a.Places(), 1))), most/8)
}

// Step takes s to the last tick of the log, and marks that tick's outliers.
func (a *Auditor) Step(s *State, log []*Tick) {
	t := log[len(log)-1]
	t.step, t.Anchor, t.noiseFit = 0, false, nil
	a.coast(s, t.K-1)
	if !s.Hold(t.Input) && len(t.Readings) == 0 {
		a.Predict(&s.State)
		return
	}
	t.step = s.step + 1
	t.Anchor = t.step%a.anchorSpacing() == 0 && a.Memory() > 1
	a.filter(s, t, s.explanations)
	a.keepVerdicts(t)
	eventful := a.eventful || len(s.rival) > 0 || s.postponed
	if s.budget = min(s.budget+stepsPerStep, mostBudget); a.Audits && eventful {
		a.setAsideStuck(s, log)
		a.investigate(s, log)
	}
	if a.Audits {
		a.review(s, log)
	}
	a.learn(s, log)
	a.returnScratch()
	for i, last := 0, -1; (eventful || a.eventful) && i < len(t.Readings); i++ {
		if sensor, _ := a.Owner(int(t.Readings[i].Row)); t.Readings[i].Outlier && sensor != last {
			s.rejections, last = extended(s.rejections, sensor+1), sensor
			s.rejections[sensor]++
		}
	}
}

func (a *Auditor) keepVerdicts(t *Tick) {
	for i := range t.Readings {
		t.Readings[i].Outlier = a.readings[i].Outlier
	}
}

// extended returns s with zeros added, so that it has at least n values.
func extended[T any](s []T, n int) []T {
	if had := len(s); had < n {
		s = slices.Grow(s, n-had)[:n]
		clear(s[had:])
	}
	return s
}

// zeroed returns n zeros, in the memory of s if that is large enough.
func zeroed[T any](s []T, n int) []T {
	s = slicesx.Resize(s, n)
	clear(s)
	return s
}

func square(v float64) float64 { return v * v }
