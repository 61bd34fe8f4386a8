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

// nearestTick is the value of grid.early that rounds each reading to the nearest tick.
const nearestTick = 0.5

// A scenario's step is used for a log only if it is within these factors of the log's own
// step. The first applies if the model depends on the step, and the second otherwise. A fitted
// scenario gets a period of 100 ms when its log's step is over a second, so the second factor
// must stay below 10.
const (
	modelStepRatio = 100
	periodRatio    = 8
)

// chooseGrid takes the step from --step, the scenario or the log itself.
func (r *reader) chooseGrid() (grid, error) {
	seen, err := measureCadence(r.ordered)
	if err != nil {
		return grid{}, err
	}
	if seconds := seen.step * secondsPerDay; r.clock.epoch == spreadsheetEpoch && seconds >= 1 && isNear(seconds, math.Round(seconds)) {
		seen.step = math.Round(seconds) / secondsPerDay // an hour is no round count of days
	}
	model, binding := r.request.Step.Seconds(), r.request.Continuous
	if r.opt.Step != "" {
		step, err := r.askedStep(seen)
		if binding && isNear(step*cmp.Or(r.clock.unit, 1), model) {
			return grid{step, nearestTick, true}, err
		}
		return grid{step, seen.tickBoundary(step), true}, err
	}
	own := grid{step: seen.step, early: seen.tickBoundary(seen.step)}
	period, unit := r.periodOf(model, binding, seen)
	switch {
	case period > 0 || !binding || len(seen.intervals) == 0:
	case r.clock.unit > 0:
		r.notes.warn("the model is made for steps of %g s, which the log's are far from: see the scenario's dt", model)
	case seen.step != 1:
		return own, fmt.Errorf("the time in %s has no known unit, and its steps of %s are not the model's %g s: name the unit in the header, as in time (us), "+
			"or give --step %s if it is in seconds, %s in ms, %s in µs, %s in ns, or 1 if it counts ticks", r.labelAll(r.clock.columns), plain(seen.step), model,
			plain(model), plain(model*1e3), plain(model*1e6), plain(model*1e9))
	}
	if r.keepsOwnStep(own, period, seen) {
		return own, nil
	}
	why, step := "the step is the scenario's", period
	if period > 0 {
		r.clock.setUnit(unit)
	} else if why, step = "the times are irregular", roundStep(seen.typical(), r.clock.unit); r.target != nil && !seen.isIrregular() {
		why, step = "the targets share their ticks", seen.step
	} else if !r.opt.Hold && r.target == nil {
		defer r.notes.add("if the log records only changes, give --hold")
	}
	r.notes.add("%s, so each reading goes to the nearest tick (--step %s --repeats %s)", why, r.clock.span(step), r.opt.repeats())
	return grid{step, nearestTick, true}, nil
}

// keepsOwnStep reports whether the log can be read with one row per tick. Those ticks follow
// the log's clock, so if the model depends on its period they must stay within half a period
// of the model's time.
func (r *reader) keepsOwnStep(own grid, period float64, seen cadence) bool {
	binding, irregular, live := period > 0 && r.request.Continuous, seen.isIrregular(), r.source.pipe != nil
	switch {
	case r.target != nil, binding && live, period > 0 && !isNear(period, seen.step) && (binding || isNear(period, seen.turn)):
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

// periodOf converts a step in seconds to the unit of the log's time, and returns that unit
// too. It returns 0 if the step is too far from the log's own. If the log states no unit,
// seconds are tried for times with fractions. If the model depends on the step, so is a unit
// in which the two steps are equal.
func (r *reader) periodOf(seconds float64, binding bool, seen cadence) (period, unit float64) {
	reach := float64(periodRatio)
	if binding {
		reach = modelStepRatio
	}
	units := []float64{r.clock.unit}
	for _, unit := range []float64{1, 1e-3, 1e-6, 1e-9} {
		if !r.clock.stated && (unit == 1 && seen.fractional || binding && seen.step > 1 && isNear(seen.step*unit, seconds)) {
			units = append(units, unit)
		}
	}
	for _, unit := range units {
		if own := seen.typical() * unit; len(seen.intervals) > 0 && own > 0 && own <= reach*seconds && seconds <= reach*own {
			return seconds / unit, unit
		}
	}
	return 0, 0
}

// askedStep reads --step in the clock's unit.
func (r *reader) askedStep(seen cadence) (float64, error) {
	text := r.opt.Step
	if step, ok := number.ParsePlain(text, '.'); ok && step > 0 && !math.IsInf(step, 0) {
		return step, nil
	}
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 {
		return 0, fmt.Errorf("--step is %q: give a positive duration such as 30s or 24h, or a number", text)
	}
	if _, unit := r.periodOf(d.Seconds(), false, seen); unit > 0 {
		r.clock.setUnit(unit)
	} else if r.clock.unit == 0 && (seen.fractional || isNear(d.Seconds(), r.request.Step.Seconds()) && d >= time.Second) {
		r.clock.unit = 1
	}
	if r.clock.unit == 0 {
		return 0, fmt.Errorf("--step is %q, but the time column has no known unit: give a plain number", text)
	}
	return d.Seconds() / r.clock.unit, nil
}

// isNear reports whether two steps agree within 2%, which allows for a clock that runs fast or
// slow.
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
