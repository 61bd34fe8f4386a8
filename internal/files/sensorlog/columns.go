package sensorlog

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
)

var (
	valueNames = set("value val reading measurement y wert messwert valeur valor state")

	// A column of whole numbers with one of these names does not hold readings.
	serialNames   = set("seq seqno sequence sequencenumber fcnt entry record recordnumber recno rownames unnamed0 epoch")
	calendarNames = set("year month day hour minute second week weekday dayofweek dayofyear doy jahr monat stunde")
	idName        = regexp.MustCompile(`(^|[^\pL])(?i:id|uid|serial)$|\p{Ll}I[dD]$`)
	flagWords     = set("qc qa qn qf flag flags status")
	// Nor does a column with one of these words in its name, if it rises in even steps.
	counterWords = set("id index idx row no nr n num number count counter cnt seq line frame packet sample scan obs " +
		"cycle iteration")
	timerWords = set("uptime runtime stamp millis micros unix seconds minutes hours days")
)

// chooseColumns finds the columns that name sensors and those that hold
// readings. The function spread samples the whole log.
func (l *layout) chooseColumns(opt *Options, req Request, notes *notes, spread func() ([]record, error)) error {
	want, noise := req.wanted()
	picked, errPicked := l.resolve("--columns", opt.Columns)
	skipped, errSkipped := l.resolve("--skip", opt.Skip)
	if err := errors.Join(errPicked, errSkipped, l.findTarget(opt, req.Targets)); err != nil {
		return err
	}
	l.picked = picked
	free := slices.DeleteFunc(l.untimed(), func(c int) bool { return slices.Contains(skipped, c) || slices.Contains(l.target, c) })
	if err := l.checkOneTime(free, opt); err != nil {
		return err
	}
	if err := l.findLabels(free, opt, want, spread); err != nil {
		return err
	}
	free = slices.DeleteFunc(free, func(c int) bool { return slices.Contains(l.labels, c) })
	value := l.valueColumn(free)
	for _, c := range free {
		if unitColumns[l.nameKey(c)] && l.labels != nil {
			l.unitColumn = c
		}
		switch why := l.whyNotReadings(c); {
		case picked != nil && !slices.Contains(picked, c):
		case picked != nil || want.has(l.names[c]) || noise.has(l.names[c]):
			l.values = append(l.values, c)
		case l.kinds[c] == kindEmpty && l.names[c] == "" && (l.named || l.labels != nil || c == len(l.names)-1):
		case why != "":
			notes.leaveOut(l.label(c), why)
		case l.labels != nil && value >= 0 && c != value:
			notes.leaveOut(l.label(c), "beside the column of values (--columns reads others)")
		default:
			l.values = append(l.values, c)
		}
	}
	if len(l.values) == 0 {
		return notes.explain(errNoReadings)
	}
	return nil
}

func (l *layout) findTarget(opt *Options, needed bool) (err error) {
	switch {
	case !needed && opt.TargetColumn != "":
		return errors.New("--target-column is for a scenario with targets: add `targets: auto` to it, or give the column as --sensor-column")
	case !needed:
		return nil
	case l.clock.columns == nil:
		return errors.New("a log with targets needs a time: name its column with --time")
	case opt.Hold:
		return errors.New("--hold cannot be used with targets, for it would keep those that have left")
	}
	l.target, err = l.resolve("the scenario has targets, so --target-column must name them", []string{cmp.Or(opt.TargetColumn, "target")})
	return err
}

// valueColumn finds the column that holds the readings in a log with a row per reading, or
// returns -1. It may be called y, unless another is called x.
func (l *layout) valueColumn(columns []int) int {
	hasX := slices.ContainsFunc(columns, func(c int) bool { return l.nameKey(c) == "x" })
	for _, c := range columns {
		if name := l.nameKey(c); valueNames[name] && l.kinds[c] == kindNumber && (name != "y" || !hasX) {
			return c
		}
	}
	return -1
}

// whyNotReadings says why a column cannot hold readings, or returns "" if it can.
func (l *layout) whyNotReadings(c int) string {
	switch k := l.kinds[c]; {
	case k == kindEmpty && l.labels != nil:
		return "no readings"
	case k == kindEmpty:
		return ""
	case l.named && l.names[c] == "":
		return "no name"
	case k.isTime():
		return "another time (--time picks it)"
	case k != kindNumber && l.nameKey(c) == "target":
		return "the scenario has no targets, so all rows are taken for one"
	case k != kindNumber:
		return "text, not readings"
	case !l.named:
		return ""
	}
	return l.whyNotMeasured(c)
}

// whyNotMeasured recognises numbers that a logger adds to its readings.
func (l *layout) whyNotMeasured(c int) string {
	const (
		remedy     = " (--columns reads it)"
		flagLevels = 10
	)
	name, values := l.nameKey(c), l.numbers(c)
	whole, timed := l.isWhole(c), l.clock.columns != nil
	switch {
	case whole && serialNames[name], countsByOne(values), (l.names[c] == "#" || l.hasWord(c, counterWords)) && l.isCount(values),
		l.hasWord(c, timerWords) && isSteady(values):
		return "a counter" + remedy
	case whole && (idName.MatchString(l.names[c]) || deviceName.MatchString(name)):
		return "an id" + remedy
	case timed && (l.hasNanos(c) || c > 0 && l.hasNanos(c-1) || whole && calendarNames[name] || l.hasWord(c, timeNames) && isSteady(values) || whole && l.isUnixTime(c)):
		return "another time (--time picks it)"
	case whole && l.hasWord(c, flagWords) && distinct(l.cells(c)) <= flagLevels:
		return "a quality flag" + remedy
	}
	return ""
}

// words are those of a column's name, in lower case and without a unit in brackets.
func (l *layout) words(column int) []string {
	return nameWords(splitCamel(withoutUnit(l.names[column])))
}

// hasWord reports whether a column's name, or a word in it, is in a set.
func (l *layout) hasWord(column int, among map[string]bool) bool {
	return among[l.nameKey(column)] || slices.ContainsFunc(l.words(column), func(w string) bool { return among[w] })
}

var camelHump = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)

func splitCamel(name string) string { return camelHump.ReplaceAllString(name, "$1 $2") }

// isWhole reports a column of numbers that are all written as an id is: with no sign or fraction.
func (l *layout) isWhole(column int) bool {
	return l.kinds[column] == kindNumber && !slices.ContainsFunc(l.cells(column), func(cell string) bool {
		return strings.ContainsAny(cell, "-.,eE") && kindOf(cell) == kindNumber
	})
}

// isCount reports whether values are a counter. A slow reading may also rise evenly, but it
// repeats its values, and a counter does so only in a log with a row per reading.
func (l *layout) isCount(values []float64) bool {
	moves := l.labels != nil || 2*len(slices.Compact(slices.Clone(values))) > len(values)
	return moves && isSteady(values) && !slices.ContainsFunc(values, hasFraction)
}

// countsByOne reports whether nearly all successive values differ by 1. It tolerates lost
// rows, a log that has the newest first, and a byte that wraps around.
func countsByOne(values []float64) bool {
	const (
		enough = 20 // rows: a reading may well rise by one a few times
		cycle  = 256
	)
	ones := 0
	for i := 1; i < len(values); i++ {
		ones += count(math.Abs(values[i]-values[i-1]) == 1 && !hasFraction(values[i]))
	}
	different := len(slices.Compact(slices.Sorted(slices.Values(values))))
	return len(values) >= enough && 10*ones >= 9*len(values) && 10*different >= 9*min(len(values), cycle)
}

// checkOneTime refuses a file that holds several tables side by side, each with its own time
// column.
func (l *layout) checkOneTime(free []int, opt *Options) error {
	if len(l.clock.columns) != 1 || opt.Time != nil || !l.hasHeader() {
		return nil
	}
	first := l.clock.columns[0]
	for _, c := range free {
		if name := l.header.cell(c); name != "" && name == l.header.cell(first) && !slices.Equal(l.cells(c), l.cells(first)) {
			return fmt.Errorf("%s and %s hold different times: give one with --time, and the readings that belong to it with --columns",
				l.label(first), l.label(c))
		}
	}
	return nil
}

// numberRepeats gives the second column of a name the suffix _2, and so on.
func (l *layout) numberRepeats() {
	ids := make([]string, len(l.names))
	for c, name := range l.names {
		ids[c] = spell(name)
	}
	for c, id := range ids {
		if id == "" || !slices.Contains(ids[:c], id) {
			continue
		}
		bare := withoutUnit(l.names[c])
		for n := 2; slices.Contains(ids[:c], ids[c]) || slices.Contains(ids[c+1:], ids[c]); n++ {
			l.names[c] = fmt.Sprintf("%s_%d", bare, n)
			ids[c] = spell(l.names[c])
		}
		l.renamed = append(l.renamed, c)
	}
}

func (l *layout) noteRepeats(notes *notes) {
	for _, c := range l.renamed {
		if slices.Contains(l.values, c) {
			notes.add("column %d has the name of an earlier one, and is read as %q", c+1, l.names[c])
		}
	}
}
