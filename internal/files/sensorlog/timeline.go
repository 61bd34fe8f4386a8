package sensorlog

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// tick is what a timeline gathers.
type tick struct {
	rows []Row // reused
	time float64
	row  reading // one at that time, or else the nearest before, to show how a time is spelled
}

// Row is what one target's series hold on one tick.
type Row struct {
	Target string
	Values []float64 // per series; NaN if missing
	merges []merging
}

// merging is what one series has had in the open tick.
type merging struct {
	count       int
	first, last reading
}

// timeline gathers readings, in order of time, into ticks.
type timeline struct {
	grid
	log  *reader
	emit func(tick) error

	rows     []Row          // of the open tick
	byTarget map[string]int // their indices
	latest   []float64      // per slot, the value to hold
	averaged []int          // per slot, the readings that differed from another in their tick
	origin   float64        // the first tick's time
	anchor   float64        // the open tick's time
	leader   int32          // the slot whose times the anchor follows
	last     reading
	row      reading // the one that gives the open tick its time
	rowTimes int     // how many different times the open tick's readings have

	ticks, held         int
	firstTick, lastTick tick
	gaps, merged        tally
}

// drift is how far the grid moves towards each reading's time, as a share of the difference.
// That way a slow clock, or months of unequal length, cause no false gaps.
const drift = 0.25

func (t *timeline) add(r reading) error {
	if t.last.Line == 0 {
		t.start(r)
	}
	if err := t.advance(r); err != nil {
		return err
	}
	t.noteTime(r)
	t.last = r
	if r.Lost || !math.IsNaN(r.Value) {
		t.latest[r.Slot] = r.Value
	}
	if math.IsNaN(r.Value) {
		return nil
	}
	return t.merge(t.rowOf(r.Target), r)
}

func (t *timeline) start(r reading) {
	t.origin, t.leader = r.Time, r.Slot
	if t.log.clock.columns == nil {
		t.origin = 1 // the first rows may be empty
	}
	t.anchor = t.origin
	t.clear()
}

// rowOf opens a target's row in the open tick, in the memory of an earlier tick's.
func (t *timeline) rowOf(target string) *Row {
	i, ok := t.byTarget[target]
	if !ok {
		i, t.byTarget[target] = len(t.rows), len(t.rows)
		t.rows = slices.Grow(t.rows, 1)[:i+1]
		row := &t.rows[i]
		row.Target, row.Values, row.merges = target, row.Values[:0], row.merges[:0]
		for range t.latest {
			row.Values, row.merges = append(row.Values, math.NaN()), append(row.merges, merging{})
		}
	}
	return &t.rows[i]
}

// noteTime picks the row that stands for the open tick: the nearest on a fixed
// grid, and otherwise the first that has a reading.
func (t *timeline) noteTime(r reading) {
	if t.rowTimes > 0 && r.Time == t.last.Time && (t.fixed || math.IsNaN(r.Value)) {
		return
	}
	better := math.IsNaN(t.row.Value) && !math.IsNaN(r.Value)
	if t.fixed {
		better = math.Abs(r.Time-t.anchor) < math.Abs(t.row.Time-t.anchor)
	}
	if t.rowTimes == 0 || better {
		t.row = r
	}
	t.rowTimes += count(t.rowTimes == 0 || r.Time != t.last.Time)
}

// advance closes the ticks before the reading's.
func (t *timeline) advance(r reading) error {
	ahead := math.Floor((r.Time-t.anchor)/t.step + t.early)
	if t.fixed {
		ahead = math.Floor((r.Time-t.origin)/t.step+t.early) - float64(t.ticks)
	}
	timed := t.log.clock.columns != nil
	switch {
	case ahead < 0 && r.Time < t.last.Time:
		return t.timeFault(r, errors.New("the time goes back to a tick that has been replayed: sort the log, or give it as a file and not through a pipe"))
	case ahead <= 0:
		return nil
	case timed && ahead-1 > float64(t.log.opt.maxGap()):
		return t.timeFault(r, fmt.Errorf("the time is %.0f ticks of %s after that of %s: mend it, or give a longer --step, or --max-gap %.0f",
			ahead, t.log.clock.span(t.step), t.log.place(t.last), ahead))
	case timed:
		t.gaps.add(int(ahead)-1, int(r.Line))
	}
	for range int(ahead) {
		if err := t.closeTick(); err != nil {
			return err
		}
	}
	if t.fixed {
		return nil
	}
	t.anchor += ahead * t.step
	if r.Slot == t.leader {
		t.anchor += drift * (r.Time - t.anchor)
	}
	return nil
}

func (t *timeline) timeFault(r reading, err error) error {
	return t.log.faultAt(r, t.log.logs[r.Log].clock.columns[0], err)
}

// merge adds a reading to those that its series has in the open tick.
func (t *timeline) merge(row *Row, r reading) error {
	series, opt := t.log.request.series(int(r.Slot)), t.log.opt
	value, m, v := &row.Values[r.Slot], &row.merges[r.Slot], r.Value
	if series.Squared {
		v *= max(v, 0)
	}
	last := m.last
	if m.count, m.last = m.count+1, r; m.count == 1 {
		*value, m.first = v, r
		return nil
	}
	t.merged.add(1, int(r.Line))
	t.averaged[r.Slot] += count(r.Value != m.first.Value || series.Role != Sensor && r.Time != last.Time)
	switch rule := opt.repeats(); {
	case series.Role == Increment && r.Time == last.Time && r.Value == last.Value: // the same row again
	case series.Role == Increment:
		*value += v
	case opt.Repeats == "" && !opt.Hold && r.Time == m.first.Time && r.Value != m.first.Value:
		// Two values with the very same time may come from two sensors, so they are merged
		// only if the user asks.
		return t.log.faultAt(r, int(r.Column), fmt.Errorf("%v has the same time as %v in %s: "+
			"if they are of different sensors, give the columns that say so with --sensor-column; "+
			"if the time is too coarse to tell rows apart, give --time none; "+
			"otherwise, as where the clocks go back, give --repeats first, last or mean", r.Value, m.first.Value, t.log.place(m.first)))
	case rule == "last":
		*value = v
	case rule == "mean" && series.Turn > 0:
		*value += math.Remainder(v-*value, series.Turn) / float64(m.count)
	case rule == "mean":
		*value += (v - *value) / float64(m.count)
	}
	return nil
}

func (t *timeline) closeTick() error {
	for i, v := range t.latest {
		if t.log.opt.Hold && !math.IsNaN(v) && t.rows[0].merges[i].count == 0 && t.log.request.series(i).Role != Increment {
			t.held++
			_ = t.merge(&t.rows[0], reading{Value: v, Slot: int32(i)}) // the first in a tick cannot clash
		}
	}
	t.lastTick = tick{rows: t.rows, time: t.openTime(), row: t.row}
	t.ticks++
	if t.ticks == 1 {
		t.firstTick = t.lastTick
	}
	if t.fixed {
		t.anchor = t.origin + float64(t.ticks)*t.step
	}
	err := t.emit(t.lastTick)
	t.clear()
	return err
}

// openTime is the time of the open tick: that of its row or, if it has none or merges several,
// its place on the grid.
func (t *timeline) openTime() float64 {
	const same = 1e-3 // of a step
	switch {
	case t.rowTimes == 1, t.rowTimes > 1 && (!t.fixed || math.Abs(t.row.Time-t.anchor) < same*t.step):
		return t.row.Time
	case t.fixed:
		return t.anchor
	}
	return t.lastTick.time + t.step
}

func (t *timeline) clear() {
	t.rowTimes, t.rows = 0, t.rows[:0]
	clear(t.byTarget)
	if t.log.target == nil {
		t.rowOf("")
	}
}
