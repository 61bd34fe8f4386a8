package sensorlog

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"
	"time"
)

var (
	timeNames = set("time timestamp datetime date tick ticks epoch unixtime elapsed ts " +
		"zeit zeitstempel datum uhrzeit temps heure horodatage fecha hora tiempo tijd yyyymmdd yyyymmddhh")
	// These could also be sensors: t for a temperature.
	ambiguousTimeNames = set("t k step sample seconds sec secs s ms millis minutes hours day days year")
	partNames          = []map[string]bool{
		set("year yr yy yyyy jahr annee ano"), set("month mo mon mm monat mois mes"), set("day dy dd tag jour dia"),
		set("hour hr hh stunde"), set("minute min mi mn mm"), set("second sec ss"),
	}
	dayOfYearNames = set("doy dayofyear jday julianday yday")
	unitSeconds    = map[string]float64{
		"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "millis": 1e-3, "s": 1, "sec": 1, "secs": 1, "seconds": 1,
		"nsec": 1e-9, "nsecs": 1e-9, "nanos": 1e-9, "nanosec": 1e-9, "usec": 1e-6, "micros": 1e-6, "msec": 1e-3,
		"min": 60, "minutes": 60, "h": 3600, "hours": 3600, "day": secondsPerDay, "days": secondsPerDay,
	}
)

const (
	hourPart = 3 // in partNames
	// spreadsheetEpoch is 30 December 1899 in Unix time.
	spreadsheetEpoch = -25569 * secondsPerDay
)

func (l *layout) findTime(opt *Options, want wanted, notes *notes) (err error) {
	c := &l.clock
	for column := range l.kinds {
		if l.kinds[column] != kindNumber && l.isDottedClock(column) {
			l.kinds[column] = kindClock
		}
	}
	switch {
	case slices.Equal(opt.Time, []string{none}):
	case opt.Time != nil:
		if c.columns, err = l.resolve("--time", opt.Time); err != nil {
			return err
		}
	default:
		c.columns = l.likeliestTime(opt, want, notes)
		if len(c.columns) == 1 && l.named && l.kinds[c.columns[0]] == kindNumber && !timeNames[l.nameKey(c.columns[0])] {
			notes.add("took %s for the time; --time says otherwise", l.label(c.columns[0]))
		}
	}
	if c.columns == nil {
		return nil
	}
	return l.findTimeForm()
}

func (l *layout) findTimeForm() error {
	c := &l.clock
	first := c.columns[0]
	c.unit, c.stated, c.dateWidth = 1, true, 1
	switch {
	case len(c.columns) == 2 && l.hasNanos(first):
		c.nanos = true
		l.findCountUnit(first)
	case l.kinds[first] == kindClock && len(c.columns) == 1:
		c.form, c.dateWidth, c.epoch, c.cycle = timeText, 0, math.NaN(), secondsPerDay
		if l.mostly(first, minutesPattern.MatchString) {
			c.cycle = time.Hour.Seconds()
		}
	case l.kinds[first] != kindNumber || l.isCompact(first):
		c.form = timeText
	case len(c.columns) > len(partNames):
		return errors.New("--time takes at most six columns: year, month, day, hour, minute and second")
	case len(c.columns) > 1:
		c.form, c.dateWidth = timeParts, min(len(c.columns), hourPart)
		c.dayOfYear = dayOfYearNames[l.nameKey(c.columns[1])]
		if c.dayOfYear {
			c.dateWidth = 2
		}
	default:
		c.form = timeCount
		l.findCountUnit(first)
	}
	switch ofDay := c.columns[c.dateWidth:]; {
	case len(ofDay) > 1 && l.kinds[ofDay[0]] == kindNumber:
		c.notation = inHours
	case len(ofDay) == 1:
		c.notation = l.notationOf(ofDay[0])
	}
	return nil
}

// hasNanos reports a column of seconds with their nanoseconds beside it, as in ROS.
func (l *layout) hasNanos(c int) bool {
	return c+1 < len(l.names) && l.namedUnit(c) == 1 && l.namedUnit(c+1) == 1e-9 && l.isWhole(c) && l.isWhole(c+1)
}

// namedUnit is the seconds in the unit that ends a column's name, or 0. The unit may be
// a word with a capital inside, as in "time (mS)", or follow a capital, as in "TimeUS".
func (l *layout) namedUnit(column int) float64 {
	last := func(words []string) float64 { return unitSeconds[strings.Join(words[max(len(words)-1, 0):], "")] }
	return cmp.Or(last(nameWords(l.names[column])), last(nameWords(splitCamel(l.names[column]))))
}

// isCompact reports whether a column holds dates such as 20240313. Ten digits could also be a
// Unix time, so then nearly all cells must be a valid date and hour.
func (l *layout) isCompact(column int) bool {
	if len(l.body[0].cell(column)) == len("2024031306") {
		return l.nearlyAll(column, isCompact)
	}
	return l.mostly(column, compactPattern.MatchString)
}

func (l *layout) mostly(column int, holds func(string) bool) bool {
	return 2*len(slices.DeleteFunc(l.cells(column), holds)) < len(l.body)
}

func (l *layout) likeliestTime(opt *Options, want wanted, notes *notes) []int {
	// Names may not all be known yet; a wrong reference is reported later.
	taken, _ := l.resolve("", slices.Concat(opt.Skip, opt.Columns))
	picked, _ := l.resolve("", opt.Columns)
	first := func(is func(c int) bool) []int {
		for c := range l.kinds {
			isFree := !slices.Contains(taken, c) || slices.Contains(picked, c) && l.kinds[c].isTime()
			if isFree && (l.kinds[c].isTime() || !want.has(l.names[c])) && is(c) {
				return []int{c}
			}
		}
		return nil
	}
	ofKind := func(k kind) []int {
		if named := first(func(c int) bool { return l.kinds[c] == k && timeNames[l.nameKey(c)] }); named != nil {
			return named
		}
		return first(func(c int) bool { return l.kinds[c] == k && (k == kindDate || distinct(l.cells(c)) > 1 || c == 0) })
	}
	date := ofKind(kindDate)
	if date == nil {
		date = first(func(c int) bool { return l.hasWord(c, timeNames) && l.isCompact(c) })
	}
	stamp, timeOfDay := ofKind(kindStamp), ofKind(kindClock)
	named := first(l.isNamedTime)
	switch parts, seconds := l.namedDate(), first(l.hasNanos); {
	case stamp != nil && (date == nil || timeOfDay == nil):
		return stamp
	case seconds != nil && (named == nil || !timeNames[l.nameKey(named[0])]):
		return append(seconds, seconds[0]+1)
	case date != nil && timeOfDay == nil && named != nil && named[0] < date[0]:
		return named
	case date == nil && len(parts) >= 2:
		return append(parts, timeOfDay...)
	case date != nil && timeOfDay == nil:
		return append(date, l.numericTimeOfDay(date[0])...)
	case timeOfDay != nil:
		return append(date, timeOfDay...)
	case named == nil && l.hasHeader() && len(l.kinds) > 1 && l.kinds[1] == kindNumber && !l.isUnixTime(1):
		return first(func(c int) bool { return c == 0 && l.isUnixTime(c) })
	case named != nil || l.hasHeader() || len(l.kinds) == len(want) || len(l.kinds) == len(opt.Names) || taken != nil:
		return named
	}
	return l.unnamedTime(notes)
}

// isUnixTime reports whether a column has the size of a Unix time and moves in even steps.
func (l *layout) isUnixTime(column int) bool {
	values := l.numbers(column)
	return len(values) > 2 && unixUnit(values[0]) > 0 && isSteady(values)
}

func (l *layout) isNamedTime(column int) bool {
	words := l.words(column)
	hasUnit := len(words) == 2 && unitSeconds[words[1]] > 0
	switch name := l.nameKey(column); {
	case l.kinds[column] == kindEmpty:
		return false
	case timeNames[name] && name != "ts", hasUnit && timeNames[words[0]]:
		return true
	case ambiguousTimeNames[name], l.hasWord(column, timeNames):
		return l.isSteady(column) || l.isShuffledCount(column)
	}
	return hasUnit && ambiguousTimeNames[words[0]] && l.isSteady(column)
}

// namedDate finds a year and the columns that follow it, down to the second.
func (l *layout) namedDate() []int {
	columns := l.namedParts(partNames, nil)
	if len(columns) == 1 {
		columns = l.namedParts(slices.Concat([]map[string]bool{dayOfYearNames}, partNames[hourPart:]), columns)
	}
	return columns
}

// namedParts appends a column for each of the parts, up to the first that has none.
func (l *layout) namedParts(parts []map[string]bool, columns []int) []int {
	for _, names := range parts {
		found := -1
		for c := range slices.Backward(l.names) {
			if names[l.nameKey(c)] && l.kinds[c] == kindNumber && !slices.Contains(columns, c) {
				found = c
			}
		}
		if found < 0 {
			break
		}
		columns = append(columns, found)
	}
	return columns
}

// unnamedTime recognises a date or a count at the start of rows with no header.
func (l *layout) unnamedTime(notes *notes) []int {
	const enough = 3
	if len(l.body) < enough {
		return nil
	}
	for parts := 3; parts < min(len(l.kinds), len(partNames)+1); parts++ {
		c := clock{columns: []int{0, 1, 2, 3, 4, 5}[:parts], form: timeParts, dateWidth: hourPart, notation: inHours}
		var times []float64
		for _, r := range l.body {
			if t, err := c.read(r); err == nil {
				times = append(times, t)
			}
		}
		if len(times) == len(l.body) && isSteady(times) && 2*len(slices.Compact(times)) > len(l.body) {
			notes.add("took columns 1 to %d for the date, year first; --time says otherwise", parts)
			return c.columns
		}
	}
	if len(l.kinds) > 1 && l.isSteady(0) {
		notes.add("took column 1, which rises in even steps, for the time; --time none reads it as a sensor")
		return []int{0}
	}
	return nil
}

func (l *layout) numbers(column int) (values []float64) {
	for _, cell := range l.cells(column) {
		if v, ok := parseLoosely(cell); ok {
			values = append(values, v)
		}
	}
	return values
}

func (l *layout) isSteady(column int) bool { return isSteady(l.numbers(column)) }

// isShuffledCount reports whether a column would rise evenly if it were sorted, as the time of
// a log that is out of order does. Rounded readings would too, so a column with many repeats
// does not count, and nor does one called T.
func (l *layout) isShuffledCount(column int) bool {
	values := slices.Compact(slices.Sorted(slices.Values(l.numbers(column))))
	return isSteady(values) && 4*len(values) > 3*len(l.body) && l.names[column] != "T"
}

// isSteady reports values that move in even steps and seldom turn back, as a
// time does and a reading does not.
func isSteady(values []float64) bool {
	values = slices.Compact(slices.Clone(values))
	var steps []float64
	for i := 1; i < len(values); i++ {
		steps = append(steps, values[i]-values[i-1])
	}
	if len(steps) == 0 {
		return false
	}
	slices.Sort(steps)
	usual, even, back := steps[len(steps)/2], 0, 0
	for _, step := range steps {
		even += count(math.Abs(step-usual) < math.Abs(usual)/4)
		back += count(step*usual < 0)
	}
	return 2*even >= len(steps) && back <= (len(steps)+5)/10
}

// findCountUnit finds the unit of a numeric time from its header, or from its
// size if it counts from 1970 or as a spreadsheet does.
func (l *layout) findCountUnit(column int) {
	c := &l.clock
	v, _ := parseLoosely(l.body[0].cell(column))
	c.unit = l.namedUnit(column)
	c.stated, c.epoch = c.unit > 0, math.NaN()
	switch unix := unixUnit(v); {
	case unix > 0 && (!c.stated || unix == c.unit):
		c.unit, c.epoch = unix, 0
	case c.stated:
	case v > 30000 && v < 60000 && strings.Contains(l.nameKey(column), "date"), v > 40000 && v < 50000 && slices.ContainsFunc(l.numbers(column), hasFraction):
		c.unit, c.epoch = secondsPerDay, spreadsheetEpoch
	}
}

// unixUnit is the unit in which a count from 1970 lies in 1985 to 2128, or 0.
func unixUnit(v float64) float64 {
	for _, unit := range []float64{1, 1e-3, 1e-6, 1e-9} {
		if seconds := v * unit; seconds > 5e8 && seconds < 5e9 {
			return unit
		}
	}
	return 0
}
