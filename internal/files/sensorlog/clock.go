package sensorlog

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/files/number"
)

// clock reads the time of a row.
type clock struct {
	columns []int // nil if the log has no time
	form    timeForm
	order   string   // of day, month and year
	onlyDay []string // the one date that a survey saw, if it did not show the order
	mark    byte     // the decimal mark of a count
	unit    float64  // seconds per unit of what read returns; 0 if unknown
	stated  bool     // the unit is no guess from the size of the numbers
	epoch   float64  // the Unix time of its 0; NaN if it has no date
	cycle   float64  // seconds after which a time without a date starts again; 0 if it does not

	nanos     bool     // the count is of seconds, with the nanoseconds in a second column
	dateWidth int      // how many of the columns hold the date
	dayOfYear bool     // the second of them counts the days from New Year
	notation  notation // of the columns after them
}

type timeForm int

const (
	timeCount timeForm = iota // a number
	timeText                  // a date, a time of day or both
	timeParts                 // year, month, and perhaps day, hour, minute and second
)

// setUnit replaces the guessed unit of a numeric time. Its epoch was guessed from that unit,
// and so becomes unknown.
func (c *clock) setUnit(unit float64) {
	if unit != c.unit {
		c.unit, c.epoch = unit, math.NaN()
	}
}

// unix converts a time to Unix seconds. The result is NaN if the log's times have no date.
func (c *clock) unix(t float64) float64 { return c.epoch + t*c.unit }

// text joins a row's time cells.
func (c *clock) text(r record) string {
	if c.nanos && r.cell(c.columns[0]) != "" {
		return fmt.Sprintf("%s.%09s", r.cell(c.columns[0]), r.cell(c.columns[1]))
	}
	return r.join(c.columns)
}

// stamp returns a row's date and time as one text. It is not for times that are plain numbers.
func (c *clock) stamp(r record) (stamp, bool) {
	cells := r.pick(c.columns)
	date, ofDay := strings.Join(cells[:c.dateWidth], " "), ""
	if len(cells) > c.dateWidth {
		ofDay = c.notation.colons(cells[c.dateWidth:])
		// A spreadsheet's date has a time of its own.
		date = withUsualMarks(strings.TrimSuffix(date, " 00:00:00"))
	}
	if c.form == timeParts {
		if date = c.joinDate(cells[:c.dateWidth]); slices.Contains(cells, "") {
			return stamp{}, false
		}
	}
	return parseStamp(strings.TrimSpace(date + " " + ofDay))
}

// joinDate spells a date that stands in several cells.
func (c *clock) joinDate(cells []string) string {
	p := [...]string{"", "", "1"}
	for i, cell := range cells {
		p[i] = strings.TrimSuffix(cell, ".0")
	}
	if c.dayOfYear {
		year, errYear := strconv.Atoi(p[0])
		day, errDay := strconv.Atoi(p[1])
		if date := time.Date(year, 1, day, 0, 0, 0, 0, time.UTC); errYear == nil && errDay == nil && date.Year() == year {
			return date.Format(time.DateOnly)
		}
		return "?"
	}
	return "00"[min(len(p[0]), 2):] + p[0] + "-" + p[1] + "-" + p[2]
}

// roughly reads a time before the decimal mark is known.
func (c *clock) roughly(r record) (float64, bool) {
	if t, ok := parseLoosely(c.text(r)); ok && c.form == timeCount {
		return t, true
	}
	t, err := c.read(r)
	return t, err == nil
}

// read returns a row's time.
func (c *clock) read(r record) (float64, error) {
	text := c.text(r)
	if isMissing(text) {
		return 0, errors.New("the time is missing: fill it in, or give --time none to take each row as a tick")
	}
	if t, ok := parseISO(text); ok && c.form == timeText {
		return t, nil
	}
	if c.form == timeCount {
		figure, _ := cutUnit(text)
		if t, ok := number.ParseCell(figure, c.mark); ok && !math.IsInf(t, 0) {
			return t, nil
		}
	} else if s, ok := c.stamp(r); ok && (s.hasClock || len(c.columns) == c.dateWidth) && s.hasDate() == (c.dateWidth > 0) {
		if c.onlyDay != nil && !slices.Equal(s.numbers, c.onlyDay) && len(s.orders(nil)) > 0 {
			return 0, fmt.Errorf("the date in %q could be read in more than one order: give --date-order", text)
		}
		if t, ok := s.seconds(cmp.Or(c.order, "ymd")); ok {
			return t, nil
		}
	}
	return 0, fmt.Errorf("%q is not a time like the others, or as in 2024-01-31 13:05:00: mend it, or see --time and --date-order", clip(text))
}
