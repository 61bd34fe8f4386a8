package sensorlog

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"
)

// Log is a whole log in memory.
type Log struct {
	IDs   []string      // a sensor id for each series, which a replay matches to the same header
	Units []string      // per series, such as °C; "" where the log does not tell
	Turns []float64     // per series, as Options.Turn gave them
	Rows  [][]float64   // per tick, a value for each series; NaN if missing
	Times []Time        // per tick; nil if the log has no time
	Step  time.Duration // between ticks; 0 if the log does not tell

	Notes, Warnings []string // how the log was read, for the user
}

// Read loads every series of the log at path that has readings; "-" is standard input.
func Read(path string, opt Options) (_ *Log, err error) {
	r, err := openReader([]string{path}, opt, Request{})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	ids, err := makeIDs(r.slots.names)
	if err = cmp.Or(err, r.findAngles()); err != nil {
		return nil, r.wrap(err)
	}
	log := &Log{Step: r.clock.duration(r.grid.step), Warnings: r.notes.warnings}
	var kept []int
	for slot, s := range r.series {
		if !s.leftOut {
			kept, log.IDs = append(kept, slot), append(log.IDs, ids[slot])
			log.Units, log.Turns = append(log.Units, s.unitName()), append(log.Turns, r.request.series(slot).Turn)
		}
	}
	err = r.ticks(final, func(k tick) error {
		row := make([]float64, len(kept))
		for i, slot := range kept {
			row[i] = k.rows[0].Values[slot]
		}
		log.Rows = append(log.Rows, row)
		if r.clock.columns != nil {
			log.Times = append(log.Times, r.timeOf(k))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	log.Notes = slices.Concat([]string{r.timeSummary(), r.sensorSummary(log.IDs)}, r.rowNotes(), r.tickNotes())
	return log, nil
}

// findAngles shows Options.Turn the readings as they are, before any are averaged.
func (r *reader) findAngles() error {
	const enough = 1 << 20
	if r.opt.Turn == nil {
		return nil
	}
	values, seen := make([][]float64, len(r.series)), 0
	err := r.ordered(survey, func(x reading) error {
		if !math.IsNaN(x.Value) {
			values[x.Slot], seen = append(values[x.Slot], x.Value), seen+1
		}
		return stopUnless(seen < enough)
	})
	for slot, s := range r.series {
		r.request.Series = append(r.request.Series, Series{Turn: r.opt.Turn(r.slots.names[slot], s.unitName(), values[slot])})
	}
	return err
}
