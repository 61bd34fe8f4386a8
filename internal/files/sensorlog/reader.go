package sensorlog

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// reader joins the stages, from a file to its ticks. With several logs, the first one's reader
// makes the ticks for all, in its own unit of time.
type reader struct {
	parser
	name     string
	logs     []*reader // this one, and those that are merged into it
	ordered  readings
	grid     grid
	notes    notes // of the survey
	disorder tally
	speller  *speller  // made when first needed
	timeline *timeline // of the pass that went furthest
}

// openReader surveys logs. With no series requested it takes them all. Then, or with
// several logs, it waits for the end of a pipe.
func openReader(paths []string, opt Options, req Request) (*reader, error) {
	if err := opt.validate(); err != nil {
		return nil, err
	}
	var logs []*reader
	for _, path := range paths {
		own := opt
		r := &reader{name: path, parser: parser{opt: &own, request: req}}
		if path == "-" {
			r.name = "standard input"
		}
		logs = append(logs, r)
		logs[0].logs = logs
		if err := r.survey(path, req.Series != nil && len(paths) == 1); err != nil {
			return nil, r.wrap(errors.Join(err, logs[0].close()))
		}
	}
	r := logs[0]
	live := slices.ContainsFunc(logs, func(log *reader) bool { return log.source.table != nil && log.source.table.Live })
	r.request.Continuous = req.Step > 0 && (req.Continuous || live)
	if err := r.order(); err != nil {
		return nil, r.wrap(errors.Join(err, r.close()))
	}
	return r, nil
}

func (r *reader) close() (err error) {
	for _, log := range r.logs {
		if log.source != nil {
			err = errors.Join(err, log.source.close())
		}
	}
	return err
}

// place names a reading's row, and its log if there are several.
func (r *reader) place(x reading) string {
	if len(r.logs) > 1 {
		return fmt.Sprintf("row %d of %s", x.Line, r.logs[x.Log].name)
	}
	return fmt.Sprintf("row %d", x.Line)
}

func (r *reader) faultAt(x reading, column int, err error) error {
	return fmt.Errorf("%s, %s: %w", r.place(x), r.logs[x.Log].label(column), err)
}

func (r *reader) wrap(err error) error { return fmt.Errorf("%s: %w", r.name, err) }

// survey finds what the columns mean, and takes a census of the rows.
func (r *reader) survey(path string, live bool) (err error) {
	want, _ := r.request.wanted()
	if r.source, err = openSource(path, r.opt, live, &r.notes); err != nil {
		return err
	}
	if r.source.table != nil {
		r.notes.lines, r.notes.warnings = r.source.table.Notes, r.source.table.Warnings
	}
	if r.dialect, err = detectDialect(r.source, r.opt.Delimiter); err != nil {
		return err
	}
	sample, err := takeSample(r.source, r.dialect, r.opt, want)
	if err != nil {
		return err
	}
	if r.layout, err = newLayout(sample, r.opt, want, &r.notes); err != nil {
		return err
	}
	if err := r.settleDates(); err != nil {
		return err
	}
	if err := r.chooseColumns(r.opt, r.request, &r.notes, r.sampleThroughout); err != nil {
		return err
	}
	r.noteRepeats(&r.notes)
	if r.slots, err = newSlots(r.layout, r.request); err != nil {
		return err
	}
	if err := r.settleNumbers(); err != nil {
		return err
	}
	r.disorder, err = r.takeCensus(&r.notes)
	return err
}

// order sorts the readings if they need that, and finds their step.
func (r *reader) order() (err error) {
	r.ordered, r.grid = r.readings, grid{step: 1, early: nearestTick}
	switch {
	case len(r.logs) > 1:
		r.ordered, err = sortReadings(r.source, r.allReadings)
	case r.clock.columns == nil && r.opt.Step != "":
		return errors.New("--step needs a time column: name it with --time")
	case r.clock.columns == nil:
		return nil
	case r.disorder.count > 0:
		r.ordered, err = sortReadings(r.source, r.readings)
	}
	if err == nil {
		r.grid, err = r.chooseGrid()
	}
	return err
}

// allReadings visits one log after another, with their times on the first's clock.
func (r *reader) allReadings(p pass, visit func(reading) error) error {
	for i, log := range r.logs {
		from, to := log.clock, r.clock
		if from.columns == nil {
			return fmt.Errorf("logs are merged by time, but %s has none: name its column with --time", log.name)
		}
		if math.IsNaN(from.epoch) != math.IsNaN(to.epoch) || (from.unit == 0) != (to.unit == 0) {
			return fmt.Errorf("its times, such as %q, cannot be compared with %q in %s: give both a date, or name both units, as in time (s)",
				to.text(r.body[0]), from.text(log.body[0]), log.name)
		}
		scale, shift := cmp.Or(from.unit, 1)/cmp.Or(to.unit, 1), 0.0
		if !math.IsNaN(from.epoch) {
			shift = (from.epoch - to.epoch) / to.unit
		}
		err := log.readings(p, func(x reading) error {
			if i > 0 {
				x.Log, x.Time, x.Stamp = int32(i), scale*x.Time+shift, ""
			}
			return visit(x)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) newTimeline(g grid, emit func(tick) error) *timeline {
	n := len(r.slots.names)
	return &timeline{grid: g, log: r, emit: emit, byTarget: map[string]int{}, latest: slices.Repeat([]float64{math.NaN()}, n), averaged: make([]int, n)}
}

// ticks visits each tick.
func (r *reader) ticks(p pass, visit func(tick) error) error {
	var t *timeline
	stopped := false
	t = r.newTimeline(r.grid, func(k tick) error {
		if r.timeline == nil || t.ticks > r.timeline.ticks {
			r.timeline = t
		}
		err := visit(k)
		stopped = err != nil
		return err
	})
	err := r.ordered(p, t.add)
	if err == nil && !stopped && t.last.Line > 0 {
		err = t.closeTick()
	}
	if err != nil && !errors.Is(err, errStop) {
		return r.wrap(err)
	}
	return nil
}
