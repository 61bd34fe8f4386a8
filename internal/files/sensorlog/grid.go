package sensorlog

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/files/number"
)

// grid divides a log's time into ticks.
type grid struct {
	step  float64 // in the clock's unit
	early float64 // how long before the first reading its tick begins, in steps
	fixed bool    // it does not follow the drift of the log's clock
}

// nearestTick is the early of a grid that rounds, counting from the first reading.
const nearestTick = 0.5

// How many times longer or shorter than the log's own step a scenario's can be,
// and still be meant for that log. A fitted scenario's pace of 100 ms stands for
// a step of over a second, and so is never taken.
const (
	bindingReach = 100
	paceReach    = 8
)

// chooseGrid takes the step from --step, the scenario or the log itself.
func (r *reader) chooseGrid() (grid, error) {
	beat, err := measureRhythm(r.ordered)
	if err != nil {
		return grid{}, err
	}
	if seconds := beat.step * secondsPerDay; r.clock.epoch == spreadsheetEpoch && seconds >= 1 && isNear(seconds, math.Round(seconds)) {
		beat.step = math.Round(seconds) / secondsPerDay // an hour is no round count of days
	}
	model, binding := r.request.Step.Seconds(), r.request.Continuous
	if r.opt.Step != "" {
		step, err := r.askedStep(beat)
		if binding && isNear(step*cmp.Or(r.clock.unit, 1), model) {
			return grid{step, nearestTick, true}, err
		}
		return grid{step, beat.quietestPhase(step), true}, err
	}
	own := grid{step: beat.step, early: beat.quietestPhase(beat.step)}
	period, unit := r.periodOf(model, binding, beat)
	switch {
	case period > 0 || !binding || len(beat.intervals) == 0:
	case r.clock.unit > 0:
		r.notes.warn("the model is made for steps of %g s, which the log's are far from: see the scenario's dt", model)
	case beat.step != 1:
		return own, fmt.Errorf("the time in %s has no known unit, and its steps of %s are not the model's %g s: name the unit in the header, as in time (us), "+
			"or give --step %s if it is in seconds, %s in ms, %s in µs, %s in ns, or 1 if it counts ticks", r.labelAll(r.clock.columns), plain(beat.step), model,
			plain(model), plain(model*1e3), plain(model*1e6), plain(model*1e9))
	}
	if r.keeps(own, period, beat) {
		return own, nil
	}
	why, step := "the step is the scenario's", period
	if period > 0 {
		r.clock.setUnit(unit)
	} else if why, step = "the times are irregular", roundStep(beat.typical(), r.clock.unit); r.target != nil && !beat.isIrregular() {
		why, step = "the targets share their ticks", beat.step
	} else if !r.opt.Hold && r.target == nil {
		defer r.notes.add("if the log records only changes, give --hold")
	}
	r.notes.add("%s, so each reading goes to the nearest tick (--step %s --repeats %s)", why, r.clock.span(step), r.opt.repeats())
	return grid{step, nearestTick, true}, nil
}

// keeps reports whether the log can stay on its own step, a row to a tick. That
// grid follows the log's clock, so it must not stray from a binding period.
func (r *reader) keeps(own grid, period float64, beat rhythm) bool {
	binding, irregular, live := period > 0 && r.request.Continuous, beat.isIrregular(), r.source.pipe != nil
	switch {
	case r.target != nil, binding && live, period > 0 && !isNear(period, beat.step) && (binding || isNear(period, beat.turn)):
		return false
	case !binding && (r.opt.Repeats != "" || period == 0 && !irregular):
		return true
	case irregular && (r.opt.Hold || live):
		return false
	}
	var t *timeline
	strayed := false
	t = r.newTimeline(own, func(tick) error {
		strayed = strayed || binding && math.Abs(t.anchor-t.origin-float64(t.ticks-1)*period) > period/2
		return nil
	})
	err := r.ordered(survey, t.add)
	return err == nil && !strayed && (r.opt.Repeats != "" || r.opt.Hold || slices.Max(t.averaged) == 0)
}

// periodOf gives a step of so many seconds in the clock's unit, and that unit; or 0
// if the two cannot be meant for each other. A count with fractions and no stated
// unit may be in seconds. One without has the unit in which its own step is that step.
func (r *reader) periodOf(seconds float64, binding bool, beat rhythm) (period, unit float64) {
	reach := float64(paceReach)
	if binding {
		reach = bindingReach
	}
	units := []float64{r.clock.unit}
	for _, unit := range []float64{1, 1e-3, 1e-6, 1e-9} {
		if !r.clock.stated && (unit == 1 && beat.fractional || binding && beat.step > 1 && isNear(beat.step*unit, seconds)) {
			units = append(units, unit)
		}
	}
	for _, unit := range units {
		if own := beat.typical() * unit; len(beat.intervals) > 0 && own > 0 && own <= reach*seconds && seconds <= reach*own {
			return seconds / unit, unit
		}
	}
	return 0, 0
}

// askedStep reads --step in the clock's unit.
func (r *reader) askedStep(beat rhythm) (float64, error) {
	text := r.opt.Step
	if step, ok := number.ParsePlain(text, '.'); ok && step > 0 && !math.IsInf(step, 0) {
		return step, nil
	}
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return 0, fmt.Errorf("--step is %q: give a positive duration such as 30s or 24h, or a number", text)
	}
	if _, unit := r.periodOf(d.Seconds(), false, beat); unit > 0 {
		r.clock.setUnit(unit)
	} else if r.clock.unit == 0 && (beat.fractional || isNear(d.Seconds(), r.request.Step.Seconds()) && d >= time.Second) {
		r.clock.unit = 1
	}
	if r.clock.unit == 0 {
		return 0, fmt.Errorf("--step is %q, but the time column has no known unit: give a plain number", text)
	}
	return d.Seconds() / r.clock.unit, nil
}

// isNear allows for a clock that runs a little fast or slow.
func isNear(a, b float64) bool { return math.Abs(a-b) <= 0.02*b }

// roundStep is the longest step up to the given one that a person would choose.
func roundStep(step, unit float64) float64 {
	const minute, hour = 60, 3600
	if seconds := step * unit; seconds >= 1 && seconds < secondsPerDay {
		round := []float64{1, 2, 5, 10, 15, 30, minute, 2 * minute, 5 * minute, 10 * minute, 15 * minute, 30 * minute, hour, 2 * hour, 3 * hour, 6 * hour, 12 * hour}
		return slices.Max(slices.DeleteFunc(round, func(s float64) bool { return s > seconds })) / unit
	} else if seconds >= secondsPerDay {
		return math.Floor(seconds/secondsPerDay) * secondsPerDay / unit
	}
	decade := math.Pow(10, math.Floor(math.Log10(step)))
	for _, digit := range []float64{5, 2} {
		if digit*decade <= step {
			return digit * decade
		}
	}
	return decade
}
