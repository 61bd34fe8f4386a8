package sensorlog

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
)

// reading is one value of one sensor.
type reading struct {
	Time   float64
	Value  float64 // NaN if missing
	Line   int64
	Column int32
	Slot   int32  // its place in a tick
	Log    int32  // which of several it is from
	Lost   bool   // the sensor is said to have no value, which ends a hold
	Stamp  string // the time as the log spells it; "" in any log but the first
	Target string
}

// readings visits a log's readings.
type readings func(p pass, visit func(reading) error) error

// parser turns a log's rows into readings.
type parser struct {
	*layout
	source   *source
	dialect  dialect
	opt      *Options
	request  Request
	slots    *slots
	marks    []byte    // per column, its decimal mark
	series   []*series // per slot
	counting bool      // the census is being taken
	guessing bool      // sentinels are being looked for

	emptyTicks, emptySkipped, summaries, trailer tally // of the last pass
	trailerText                                  string
}

// settleNumbers decides each column's decimal mark.
func (p *parser) settleNumbers() error {
	columns := slices.Clone(p.values)
	if p.clock.form == timeCount {
		columns = append(columns, p.clock.columns...)
	}
	var log markEvidence
	evidence := make([]markEvidence, len(p.names))
	p.marks = make([]byte, len(p.names))
	for _, c := range columns {
		for _, r := range p.body {
			evidence[c].observe(r.cell(c), r.line)
		}
		log.point += evidence[c].point
		log.comma += evidence[c].comma
	}
	for _, c := range columns {
		e := evidence[c]
		mark := e.mark(log, p.dialect.delimiter)
		switch {
		case p.opt.Decimal == "comma":
			mark = ','
		case p.opt.Decimal == "point":
			mark = '.'
		case mark == 0:
			return p.fault(e.doubtfulLine, c, fmt.Errorf(
				"%q could have a decimal mark or a thousands separator: give --decimal comma or --decimal point", e.doubtful))
		}
		p.marks[c] = mark
		if slices.Contains(p.clock.columns, c) {
			p.clock.mark = mark
		}
	}
	return nil
}

// settleDates reads on until a date shows the order of day and month. A log of
// a single day needs none.
func (p *parser) settleDates() error {
	p.clock.order = p.opt.DateOrder
	if p.clock.order != "" || p.clock.form != timeText {
		return nil
	}
	var orders []string
	var first stamp
	var example record
	err := p.rows(survey, func(r record) error {
		s, ok := p.clock.stamp(r)
		switch valid := s.orders(orders); {
		case !ok || len(valid) == 0: // for the next pass to report
		case s.isPlain() || len(valid) == 1:
			orders = valid[:1]
			return errStop
		case orders == nil:
			orders, first = valid, s
		default:
			if orders = valid; example.line == 0 && !slices.Equal(s.numbers, first.numbers) {
				example = r
			}
		}
		return nil
	})
	if len(orders) > 1 && example.line > 0 {
		return p.fault(example.line, p.clock.columns[0], fmt.Errorf("the date in %q could be read in more than one order: give --date-order %s",
			p.clock.text(example), strings.Join(orders, " or ")))
	}
	if len(orders) > 0 {
		p.clock.order = orders[0]
	}
	if len(orders) > 1 {
		p.clock.onlyDay = first.numbers
	}
	return err
}

// rows visits the rows below the header, but for comments, totals and the
// header again where two files were joined.
func (p *parser) rows(pass pass, visit func(record) error) error {
	p.summaries = tally{}
	return p.source.records(pass, p.dialect, func(r record) error {
		switch {
		case r.line < p.firstLine || r.comment:
		case p.hasHeader() && p.repeatsHeader(r):
		case startsWithWord(r, totalNames) && !slices.Contains(p.labels, 0):
			p.summaries.add(1, r.line)
		default:
			return visit(r)
		}
		return nil
	})
}

// repeatsHeader reports a row that repeats a header of words, or its units.
func (p *parser) repeatsHeader(r record) bool {
	same := func(header record) bool { return slices.Equal(r.cells, header.cells) }
	return (same(p.header) || slices.ContainsFunc(p.subheaders, same)) &&
		slices.ContainsFunc(r.cells, func(cell string) bool { return kindOf(cell) == kindText })
}

// readings visits each reading in the order of the file. Without a time
// column, a reading's time is the number of its row of data.
func (p *parser) readings(pass pass, visit func(reading) error) error {
	p.emptyTicks, p.emptySkipped = tally{}, tally{}
	timed := p.clock.columns != nil
	var t float64
	days := dayCounter{day: p.clock.cycle}
	var empty, blank tally // since the last row of data; those at the end are nothing
	return p.tableRows(pass, func(r record) (err error) {
		switch {
		case r.filled() == 0 && (p.opt.EmptyRows == "missing" || p.opt.EmptyRows == "" && len(r.cells) >= len(p.names)):
			empty.add(1, r.line)
			return nil
		case r.filled() == 0:
			blank.add(1, r.line)
			return nil
		case timed && allMissing(r):
			return nil
		case !timed:
			t += float64(1 + empty.count)
			p.emptyTicks.add(empty.count, empty.line)
			p.emptySkipped.add(blank.count, blank.line)
			empty, blank = tally{}, tally{}
		}
		if err := p.checkWidth(r); err != nil {
			return err
		}
		if timed {
			if t, err = p.clock.read(r); err != nil {
				return p.fault(r.line, p.clock.columns[0], err)
			}
			if p.clock.cycle > 0 {
				t = days.unwrap(t)
			}
		}
		return p.visitCells(r, t, visit)
	})
}

// checkWidth refuses a row whose cells may have slipped into other columns.
func (p *parser) checkWidth(r record) error {
	width := len(p.names)
	for c := width; c < len(r.cells); c++ {
		if r.cells[c] != "" {
			return p.fault(r.line, c, fmt.Errorf("the row has %d cells, but the table has %d columns: "+
				"quote cells that hold the delimiter, such as decimal commas, or see --delimiter and --header", len(r.cells), width))
		}
	}
	// A row may be short if the columns that it lacks are usually empty, since some loggers
	// drop trailing empty cells.
	isLost := func(c int) bool { return c >= len(r.cells) && p.kinds[c] != kindEmpty }
	if len(r.cells) < width && (slices.ContainsFunc(p.values, isLost) || slices.ContainsFunc(p.labels, isLost)) {
		return p.fault(r.line, len(r.cells), fmt.Errorf(
			"the row ends after %d of %d cells: remove it, or write NA for each missing reading", len(r.cells), width))
	}
	return nil
}

func (p *parser) visitCells(r record, t float64, visit func(reading) error) error {
	label := r.join(p.labels)
	if p.labels != nil && label == "" {
		return p.fault(r.line, p.labels[0], errors.New("the sensor is not named: fill it in, or remove the row"))
	}
	slots, err := p.slots.of(label)
	if err != nil {
		return p.fault(r.line, p.labels[0], err)
	}
	for len(p.series) < len(p.slots.names) {
		p.series = append(p.series, &series{column: -1, sentinels: sentinels{low: math.Inf(1), high: math.Inf(-1)}})
		if p.request.series(len(p.series)-1).Role == Noise { // a huge one says that there is no fix
			p.series[len(p.series)-1].keepAll()
		}
	}
	// A no-break space looks like a plain one, so ids that differ only in that are the same
	// target.
	stamp, target := p.clock.text(r), strings.ReplaceAll(r.join(p.target), "\u00a0", " ")
	for i, c := range p.values {
		if slots[i] < 0 || p.series[slots[i]].leftOut || p.source.table != nil && r.cell(c) == "" {
			continue
		}
		x, err := p.readCell(r, c, p.series[slots[i]])
		if err != nil {
			return p.fault(r.line, c, err)
		}
		if p.target != nil && target == "" && !math.IsNaN(x.value) && p.request.series(slots[i]).Role == Sensor {
			return p.fault(r.line, p.target[0], errors.New("the target is not named: fill it in, or remove the row"))
		}
		// In a log with a row per reading, a row with no value says that the sensor has been
		// lost.
		lost := x.lost || math.IsNaN(x.value) && p.labels != nil && len(p.values) == 1
		err = visit(reading{Time: t, Value: x.value, Line: int64(r.line), Column: int32(c), Slot: int32(slots[i]), Lost: lost, Stamp: stamp, Target: target})
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) readCell(r record, column int, s *series) (cell, error) {
	if s.column < 0 {
		s.column, s.declared = column, p.declaredUnit(column)
		if p.unitColumn >= 0 && len(p.values) == 1 {
			s.declared = r.cell(p.unitColumn)
		}
	}
	text := r.cell(column)
	x, err := parseCell(text, p.marks[column], p.opt)
	if s.unit == "" {
		s.unit = x.unit
	} else if x.unit != "" && x.unit != s.unit {
		return x, fmt.Errorf("%q is not in %s, as earlier cells are: convert the column to one unit", text, s.unit)
	}
	switch {
	case p.counting:
		s.count(text, x, r.line, err)
		return x, nil
	case p.guessing && !math.IsNaN(x.value) && s.has(x.value, r.line):
		return cell{value: math.NaN(), lost: true}, nil
	}
	return x, err
}
