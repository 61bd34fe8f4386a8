package monitor

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const none = "–"

func figure(v float64) string {
	switch {
	case math.IsNaN(v):
		return none
	case v >= 0.1 && v < 1000:
		return fmt.Sprintf("%.3f", v)
	}
	return fmt.Sprintf("%#.3g", v)
}

func ratio(v float64) string {
	if math.IsNaN(v) {
		return none
	}
	return fmt.Sprintf("%.2f", v)
}

// Resolved spells a value down to the second digit of its standard deviation,
// however large the value is beside that.
func Resolved(value, deviation float64) string {
	const mostDecimals, largestPlain, mostDigits = 6, 1e12, 15
	place := math.Floor(math.Log10(deviation)) - 1
	switch {
	case math.IsNaN(value):
		return none
	case math.IsNaN(place) || math.IsInf(place, 0):
		return strconv.FormatFloat(value, 'g', mostDecimals, 64)
	case place >= -mostDecimals && math.Abs(value) < largestPlain:
		return strconv.FormatFloat(value, 'f', int(max(-place, 0)), 64)
	}
	digits := math.Floor(math.Log10(math.Abs(value))) - place
	return strconv.FormatFloat(value, 'e', int(min(max(digits, 0), mostDigits)), 64)
}

// span spells seconds in the unit that suits them.
func span(seconds float64) string {
	const minute, hour = 60, 3600
	switch {
	case math.IsNaN(seconds):
		return none
	case seconds < 10:
		return fmt.Sprintf("%.1f s", seconds)
	case seconds < 2*minute:
		return fmt.Sprintf("%.0f s", seconds)
	case seconds < 2*hour:
		return fmt.Sprintf("%.0f min", seconds/minute)
	}
	return fmt.Sprintf("%.0f h", seconds/hour)
}

func rate(perSecond float64) string {
	if perSecond == 0 {
		return none
	}
	count, unit := perSecond, "s"
	switch {
	case perSecond*time.Minute.Seconds() < 0.5:
		count, unit = perSecond*time.Hour.Seconds(), "h"
	case perSecond < 0.5:
		count, unit = perSecond*time.Minute.Seconds(), "min"
	}
	return Resolved(count, count) + "/" + unit
}

// Printable keeps a text from controlling the terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return '?'
		}
		return r
	}, text)
}

// listed spells a few names as "a, b and c", and counts the rest.
func listed(names []string) string {
	const most = 9
	last := len(names) - 1
	switch {
	case len(names) <= 1:
		return strings.Join(names, "")
	case len(names) > most:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most-1], ", "), len(names)-most+1)
	}
	return strings.Join(names[:last], ", ") + " and " + names[last]
}
