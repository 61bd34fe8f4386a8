package sensorlog

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
)

// notation is how a column of its own writes the time of day.
type notation int

const (
	withColons   notation = iota // 06:30:00
	withDots                     // 06.30.00 or 06.30
	inHours                      // 6 or 6.5, perhaps beside columns of minutes and seconds
	packedMinute                 // 630
	packedSecond                 // 63000
)

var (
	dottedSeconds = regexp.MustCompile(`^([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d([.,]\d+)?$`)
	dottedMinutes = regexp.MustCompile(`^([01]?\d|2[0-4])\.[0-5]\d$`)
	packedMinutes = regexp.MustCompile(`^(([01]?\d|2[0-4])?[0-5])?\d$`)
	packedSeconds = regexp.MustCompile(`^(((([01]?\d|2[0-4])?[0-5])?\d)?[0-5])?\d$`)

	timeOfDayNames = set("time zeit uhrzeit heure hora tijd tid aika klo ora czas cas hhmm hrmn hhmmss")
)

// nearlyAll reports whether a condition holds for a column, apart from a trailer or a bad cell
// that the parser will report.
func (l *layout) nearlyAll(column int, holds func(string) bool) bool {
	return 10*len(slices.DeleteFunc(l.cells(column), holds)) <= len(l.body)
}

// isDottedClock tells times such as 06.30.00 from dates such as 06.03.24.
func (l *layout) isDottedClock(c int) bool {
	if !l.nearlyAll(c, dottedSeconds.MatchString) {
		return false
	}
	afterDate := c > 0 && l.kinds[c-1] == kindDate && (timeOfDayNames[l.nameKey(c)] || !l.named)
	return afterDate || !l.nearlyAll(c, func(cell string) bool { return kindOf(cell) == kindDate })
}

// notationOf returns withColons if the column has none of the others.
func (l *layout) notationOf(c int) notation {
	if l.kinds[c] != kindNumber {
		if l.isDottedClock(c) {
			return withDots
		}
		return withColons
	}
	withinDay := func(cell string) bool {
		hours, ok := parseLoosely(cell)
		return ok && hours <= 24
	}
	// A column with only values such as 6.00 and 6.50 holds decimal hours.
	uneven := slices.ContainsFunc(l.numbers(c), func(v float64) bool { return hasFraction(4 * v) })
	isHour := partNames[hourPart][l.nameKey(c)] || !timeOfDayNames[l.nameKey(c)]
	switch {
	case l.nearlyAll(c, dottedMinutes.MatchString) && (uneven || !isHour):
		return withDots
	case isHour && l.nearlyAll(c, withinDay):
		return inHours
	case l.nearlyAll(c, packedMinutes.MatchString):
		return packedMinute
	case l.nearlyAll(c, packedSeconds.MatchString):
		return packedSecond
	}
	return withColons
}

// numericTimeOfDay finds the columns of numbers that tell a date's rows apart.
func (l *layout) numericTimeOfDay(date int) []int {
	if 4*distinct(l.cells(date)) > 3*len(l.body) {
		return nil
	}
	if parts := l.namedParts(partNames[hourPart:], nil); parts != nil && l.notationOf(parts[0]) != withColons {
		return parts
	}
	for c := range l.names {
		if timeOfDayNames[l.nameKey(c)] && c != date && l.notationOf(c) != withColons {
			return []int{c}
		}
	}
	return nil
}

// colons rewrites the cells of a time of day as in 6:30:00. What is not in the
// notation becomes no time at all.
func (n notation) colons(cells []string) string {
	pad := func(digits string, width int) string { return strings.Repeat("0", max(0, width-len(digits))) + digits }
	switch first := cells[0]; {
	case n == withDots:
		return strings.Replace(first, ".", ":", 2)
	case n == packedMinute && packedMinutes.MatchString(first):
		first = pad(first, len("0630"))
		return first[:2] + ":" + first[2:]
	case n == packedSecond && packedSeconds.MatchString(first):
		first = pad(first, len("063000"))
		return first[:2] + ":" + first[2:4] + ":" + first[4:]
	case n != inHours:
		return strings.Join(cells, " ")
	}
	if hours, ok := parseLoosely(cells[0]); ok && len(cells) == 1 && hours >= 0 {
		seconds := int(math.Round(hours * 3600))
		return fmt.Sprintf("%d:%02d:%02d", seconds/3600, seconds/60%60, seconds%60)
	}
	parts := []string{"00", "00", "00"}
	for i, cell := range cells[:min(len(cells), len(parts))] {
		whole, fraction, _ := strings.Cut(strings.TrimSuffix(cell, ".0"), ".")
		if parts[i] = strings.TrimSuffix(pad(whole, 2)+"."+fraction, "."); cell == "" {
			return "?"
		}
	}
	return strings.Join(parts, ":")
}

// dayCounter carries times of day past midnight.
type dayCounter struct {
	day          float64 // in seconds; an hour where the times have no hours
	last, offset float64
	started      bool
}

func (d *dayCounter) unwrap(t float64) float64 {
	const nearly = 0.9
	switch step := t - d.last; {
	case !d.started || math.Max(t, d.last) > d.day: // an elapsed time
	case step < -d.day/2:
		d.offset += d.day
	case step > nearly*d.day && t < d.day:
		d.offset -= d.day
	}
	d.last, d.started = t, true
	return t + d.offset
}
