package sensorlog

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// speller writes the time of a tick that has no row, as the log would have. It
// takes a row's time apart into fields, and fills them in anew.
type speller struct {
	clock *clock
	step  float64

	elapsed bool // the hours go past a day

	bare, padded [fieldCount]bool // a field was seen with one digit, or with a leading zero
	least, most  int              // decimals of a second, or of a count

	model  string // the time that pieces is made from
	pieces []piece
	offset float64 // of its zone
}

func newSpeller(l *layout, step float64) *speller {
	s := &speller{clock: &l.clock, step: step, least: math.MaxInt}
	for _, r := range l.body {
		t, ok := l.clock.roughly(r)
		if !ok {
			continue
		}
		s.elapsed = s.elapsed || l.clock.cycle > 0 && t > secondsPerDay
		decimals := 0
		for _, p := range l.clock.pieces(l.clock.text(r)) {
			s.bare[p.field] = s.bare[p.field] || len(p.text) == 1
			s.padded[p.field] = s.padded[p.field] || len(p.text) > 1 && p.text[0] == '0'
			if p.field == fieldFraction {
				decimals = len(p.text) - 1
			}
		}
		s.least, s.most = min(s.least, decimals), max(s.most, decimals)
	}
	s.least = min(s.least, s.most)
	if _, fraction, _ := strings.Cut(strconv.FormatFloat(step, 'f', -1, 64), "."); s.most == 0 && step < 1 || step < math.Pow10(-s.most) {
		s.most = min(len(fraction), maxDecimals)
	}
	return s
}

const maxDecimals = 9

// spell returns the text for a time, and the time that this text stands for.
func (s *speller) spell(t float64, row reading) (string, float64) {
	if s.clock.form == timeCount {
		number, _ := cutUnit(row.Stamp)
		text := strconv.FormatFloat(t, 'f', s.most, 64)
		t, _ = strconv.ParseFloat(text, 64) // it was just written
		whole, fraction, _ := strings.Cut(text, ".")
		return whole + s.fraction(fraction, string(s.clock.mark)) + row.Stamp[len(number):], t
	}
	if row.Stamp != s.model {
		s.adopt(row)
	}
	wall := s.onCalendar(s.wallTime(t), s.wallTime(row.Time)).Round(s.resolution())
	return s.fill(wall), float64(wall.Unix()) + float64(wall.Nanosecond())/1e9 - s.offset
}

// adopt takes a row's time as the template, if the template reproduces that text and is fine
// enough to show the step. Otherwise the template is ISO 8601.
func (s *speller) adopt(row reading) {
	s.model, s.pieces, s.offset = row.Stamp, s.clock.pieces(row.Stamp), 0
	if at, ok := parseStamp(row.Stamp); ok {
		s.offset = at.offset
		s.elapsed = s.elapsed || !at.hasDate() && at.clock > secondsPerDay
	}
	if s.fill(s.wallTime(row.Time)) == row.Stamp && s.resolution().Seconds() <= s.step {
		return
	}
	iso := clock{form: timeText, dateWidth: s.clock.dateWidth}
	s.offset, s.pieces = 0, iso.pieces("2006-01-02 15:04:05")
	if iso.dateWidth == 0 {
		s.pieces = iso.pieces("15:04:05")
	}
	s.bare = [fieldCount]bool{}
}

func (s *speller) wallTime(t float64) time.Time {
	whole := math.Floor(t + s.offset)
	// A Unix time in a float64 holds no more than microseconds.
	return time.Unix(int64(whole), int64((t+s.offset-whole)*1e9)).UTC().Round(time.Microsecond)
}

// onCalendar is for a step of whole months, which differ in length. It moves t to the same day
// of the month as the row.
func (s *speller) onCalendar(t, row time.Time) time.Time {
	const month = 30.436875 * secondsPerDay
	if s.step <= 28*secondsPerDay || math.Abs(math.Remainder(s.step, month)) > 3*secondsPerDay {
		return t
	}
	months := int(math.Round(t.Sub(row).Seconds() / month))
	if next := row.AddDate(0, 0, 1); next.Day() == 1 {
		return next.AddDate(0, months, -1)
	}
	return row.AddDate(0, months, 0)
}

// resolution is the shortest time that the model can show.
func (s *speller) resolution() time.Duration {
	has := func(f field) bool { return slices.ContainsFunc(s.pieces, func(p piece) bool { return p.field == f }) }
	switch {
	case has(fieldSecond):
		return time.Duration(math.Pow10(maxDecimals - min(s.most, maxDecimals)))
	case has(fieldMinute):
		return time.Minute
	case has(fieldHour):
		return time.Hour
	}
	return 24 * time.Hour
}

func (s *speller) fill(t time.Time) string {
	var text strings.Builder
	for i, p := range s.pieces {
		text.WriteString(s.fieldText(p, t))
		if p.field == fieldSecond {
			mark := "."
			if i+1 < len(s.pieces) && s.pieces[i+1].field == fieldFraction {
				mark = s.pieces[i+1].text[:1]
			}
			text.WriteString(s.fraction(fmt.Sprintf("%09d", t.Nanosecond()), mark))
		}
	}
	return text.String()
}

// fraction drops as many last zeros as the log does.
func (s *speller) fraction(decimals, mark string) string {
	decimals = strings.TrimRight(decimals, "0")
	if decimals += strings.Repeat("0", max(0, s.least-len(decimals))); decimals == "" {
		return ""
	}
	return mark + decimals
}

func (s *speller) fieldText(p piece, t time.Time) string {
	switch p.field {
	case fieldYear:
		year := fmt.Sprintf("%04d", t.Year())
		return year[max(0, len(year)-len(p.text)):]
	case fieldMonth:
		return s.number(p.field, fieldDay, int(t.Month()))
	case fieldDay:
		return s.number(p.field, fieldMonth, t.Day())
	case fieldHour:
		return s.number(p.field, p.field, s.hour(t))
	case fieldMinute:
		return s.number(p.field, p.field, t.Minute())
	case fieldSecond:
		return s.number(p.field, p.field, t.Second())
	case fieldFraction:
		return ""
	case fieldMonthName:
		if monthNames[t.Month()-1][strings.ToLower(fold(p.text))] {
			return p.text // in whatever language
		}
		return likeName(t.Month().String(), p.text)
	case fieldWeekday:
		return likeName(t.Weekday().String(), p.text)
	case fieldHalfDay:
		return likeName(t.Format("PM")[:1], p.text[:1]) + p.text[1:]
	}
	return p.text
}

// number writes a field with a leading zero if the log does. If the log gives no example, it
// follows the sibling field.
func (s *speller) number(f, sibling field, n int) string {
	if s.bare[f] || !s.padded[f] && s.bare[sibling] {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%02d", n)
}

func (s *speller) hour(t time.Time) int {
	const halfDay = 12
	switch {
	case slices.ContainsFunc(s.pieces, func(p piece) bool { return p.field == fieldHalfDay }):
		return cmp.Or(t.Hour()%halfDay, halfDay)
	case s.elapsed:
		return int(t.Unix() / 3600)
	}
	return t.Hour()
}

// likeName shortens a name and sets its case as in the model.
func likeName(name, model string) string {
	if len(model) == len("Jan") {
		name = name[:len(model)]
	}
	switch model {
	case strings.ToUpper(model):
		return strings.ToUpper(name)
	case strings.ToLower(model):
		return strings.ToLower(name)
	}
	return name
}
