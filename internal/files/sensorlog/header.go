package sensorlog

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// sampleRows is how many rows decide what the columns mean.
const sampleRows = 1000

// sample is the start of a log.
type sample struct {
	header     record   // without cells if the log has none
	body       []record // neither blank nor comments
	stacked    []string // names made of several rows, if the header's own repeat
	subheaders []record // between the header and the body
	firstLine  int      // where the data may begin
	kinds      []kind   // per column
	missing    []string // as in Options
}

var errNoReadings = errors.New("no readings found: expected a table with a column of numbers for each sensor")

func takeSample(s *source, d dialect, opt *Options, want wanted) (*sample, error) {
	var rows []record
	err := s.records(survey, d, func(r record) error {
		if r.filled() > 0 {
			rows = append(rows, r)
		}
		return stopUnless(len(rows) < sampleRows)
	})
	if err != nil {
		return nil, err
	}
	sm := &sample{missing: opt.Missing}
	if s.table != nil && rows != nil {
		sm.header, sm.body, sm.kinds = record{cells: s.table.Header}, rows, sm.kindsOf(rows, len(s.table.Header))
		return sm, nil
	}
	// The kinds of the columns come from the second half of the rows, which is past any title.
	plain := withoutComments(rows)
	sm.kinds = sm.kindsOf(plain[len(plain)/2:], usualWidth(plain[len(plain)/2:]))
	start, err := sm.findHeader(rows, opt, want)
	if err != nil {
		return nil, err
	}
	sm.body = withoutComments(rows[start:])
	if len(sm.kinds) > 0 && sm.kinds[0] != kindText {
		sm.body = slices.DeleteFunc(sm.body, func(r record) bool { return startsWithWord(r, totalNames) || startsWithWord(r, statisticNames) })
	}
	if len(sm.body) == 0 {
		return nil, errNoReadings
	}
	sm.kinds = sm.kindsOf(sm.body, usualWidth(sm.body))
	sm.firstLine = sm.body[0].line
	if sm.hasHeader() {
		sm.firstLine = rows[start-1].line + 1
		sm.alignHeader()
	}
	return sm, nil
}

func withoutComments(rows []record) []record {
	return slices.DeleteFunc(slices.Clone(rows), func(r record) bool { return r.comment })
}

func (sm *sample) hasHeader() bool { return sm.header.cells != nil }

// alignHeader gives the body the header's number of columns. The parser later refuses rows
// that have more.
func (sm *sample) alignHeader() {
	if sm.hasRowNames() {
		sm.header.cells = slices.Insert(sm.header.cells, 0, "")
	}
	sm.kinds = sm.kindsOf(sm.body, len(sm.header.cells))
}

// hasRowNames recognises a table from R, whose first column holds row names and has no header.
// An unquoted decimal comma also gives rows one cell too many, so the names must be quoted or
// numbered, or stand before the time.
func (sm *sample) hasRowNames() bool {
	last := len(sm.kinds) - 1
	if len(sm.header.cells) != last || last == 0 || sm.kinds[last] == kindEmpty || len(sm.body) < 3 || distinct(sm.cells(0)) < len(sm.body) {
		return false
	}
	quoted, successive := 0, 0
	start, _ := strconv.Atoi(sm.body[0].cell(0))
	for i, r := range sm.body {
		quoted += count(r.quoted)
		successive += count(r.cell(0) == strconv.Itoa(start+i))
	}
	if name := key(withoutUnit(sm.header.cell(0))); timeNames[name] {
		return sm.kinds[1].isTime() && !sm.kinds[0].isTime() || sm.kinds[0] == kindNumber && (quoted == len(sm.body) || start == 1 && successive == len(sm.body))
	}
	return quoted == len(sm.body) || successive == len(sm.body)
}

func usualWidth(rows []record) (width int) {
	widths := map[int]int{}
	for _, r := range rows {
		n := len(r.cells)
		if widths[n]++; widths[n] > widths[width] {
			width = n
		}
	}
	return width
}

// kindOf is a cell's kind, where a word for a missing reading counts as empty.
func (sm *sample) kindOf(cell string) kind {
	k := kindOf(cell)
	if isListed(cell, sm.missing) || k == kindText && isFailure(cell) {
		return kindEmpty
	}
	return k
}

// kindsOf gives the commonest kind in each column. One word among different
// numbers stands for a missing reading, however often it comes.
func (sm *sample) kindsOf(rows []record, width int) []kind {
	kinds := make([]kind, width)
	for column := range kinds {
		var votes [kindCount]int
		var cells [kindCount][]string
		for _, r := range rows {
			if k := sm.kindOf(r.cell(column)); k != kindEmpty {
				votes[k]++
				cells[k] = append(cells[k], r.cell(column))
			}
		}
		kinds[column] = kind(slices.Index(votes[:], slices.Max(votes[:])))
		if kinds[column] == kindText && distinct(cells[kindText]) == 1 && distinct(cells[kindNumber]) >= variedValues {
			kinds[column] = kindNumber
		}
	}
	return kinds
}

// countCells counts a row's values and its words, in the columns that should hold values. A
// word such as "error" counts only in a row with no values, where it is probably a name.
func (sm *sample) countCells(r record) (values, text int) {
	failures := 0
	for column, k := range sm.kinds {
		switch cell := r.cell(column); {
		case k == kindText || isMissing(cell):
		case kindOf(cell) != kindText:
			values++
		case sm.kindOf(cell) == kindText:
			text++
		case !isListed(cell, sm.missing):
			failures++
		}
	}
	if values == 0 {
		text += failures
	}
	return values, text
}

// beginsData reports whether rows[0] is the first row of data. It could also belong to a small
// table above the log, such as a station's position. That is assumed if a header follows
// within a few rows, and the row has another width or a number where the time should be.
func (sm *sample) beginsData(rows []record) bool {
	const soon = 5 // rows
	r := rows[0]
	if values, text := sm.countCells(r); r.comment || values == 0 || text > 0 || 2*len(r.cells) <= len(sm.kinds) {
		return false
	}
	fits := len(r.cells) == len(sm.kinds) && (!sm.kinds[0].isTime() || kindOf(r.cell(0)) != kindNumber)
	return fits || !slices.ContainsFunc(rows[:min(len(rows), soon)], func(next record) bool {
		values, text := sm.countCells(next)
		return len(next.cells) == len(sm.kinds) && !next.comment && values == 0 && text > 1
	})
}

// spansTable reports a row too wide to be a title.
func (sm *sample) spansTable(r record) bool {
	used := slicesx.CountFunc(sm.kinds, func(k kind) bool { return k != kindEmpty })
	return 2*r.filled() > used || r.filled() > 0 && r.cell(0) == ""
}

// findHeader sets the header and returns the index of the first row of data.
func (sm *sample) findHeader(rows []record, opt *Options, want wanted) (int, error) {
	if line, err := strconv.Atoi(opt.Header); err == nil {
		i := slices.IndexFunc(rows, func(r record) bool { return r.line == line })
		if i < 0 {
			return 0, fmt.Errorf("--header is %d, but that row is empty or past the end", line)
		}
		sm.header = rows[i]
		return i + 1, nil
	}
	first := 0
	for first < len(rows) && !sm.beginsData(rows[first:]) {
		first++
	}
	if opt.Header != none {
		if start := sm.findNames(rows[:first], want); start > 0 {
			return start, nil
		}
		if first < len(rows) {
			if is, err := sm.isNumericHeader(rows[first:], want); is || err != nil {
				sm.header = rows[first]
				return first + 1, err
			}
		}
	}
	// A row with one bad cell belongs to the data, so that the parser reports it. It must not
	// be skipped as a title.
	for first > 0 && !rows[first-1].comment && len(rows[first-1].cells) == len(sm.kinds) {
		if values, _ := sm.countCells(rows[first-1]); values == 0 && !allMissing(rows[first-1]) {
			break
		}
		first--
	}
	return first, nil
}

// findNames picks the header from the last run of rows of text above the data,
// which may also hold groups and units. It returns the index after that run.
func (sm *sample) findNames(above []record, want wanted) (end int) {
	var run []record // from the bottom up
	for i, r := range slices.Backward(above) {
		if len(run) > 0 && !sm.continuesHeader(r, run[len(run)-1], want) {
			break
		}
		if sm.couldBeNames(r, want) || !r.comment && isUnits(r) {
			run, end = append(run, r), max(end, i+1)
		}
	}
	if !slices.ContainsFunc(run, func(r record) bool { return !allMissing(r) }) {
		return 0
	}
	best := 0
	for i, r := range run {
		if sm.headerScore(r, want) > sm.headerScore(run[best], want) {
			best = i
		}
	}
	sm.header, sm.subheaders = run[best], run[:best]
	sm.stackNames(run, want)
	return end
}

// stackNames joins the rows of a header into one name for each column, as in "Hi Temp", if
// that tells apart names that repeat. A group's name covers the blank cells to its right.
func (sm *sample) stackNames(run []record, want wanted) {
	own := sm.header.cells
	names := make([]string, len(own))
	repeats := func(names []string, c int) bool {
		return names[c] != "" && (slices.Contains(names[:c], names[c]) || slices.Contains(names[c+1:], names[c]))
	}
	for _, r := range run {
		if len(r.cells) != len(own) || isUnits(r) {
			continue
		}
		group := ""
		for c, cell := range r.cells {
			if cell != "" || !repeats(own, c) {
				group = cell
			}
			if r.line == sm.header.line || !timeNames[key(withoutUnit(own[c]))] {
				names[c] = strings.TrimSpace(group + " " + names[c])
			}
		}
	}
	if distinct(names) > distinct(own) && (slices.ContainsFunc(names, want.has) || !slices.ContainsFunc(own, want.has)) {
		sm.stacked = names
	}
}

// continuesHeader reports whether a row is part of the same header as the one below it. A
// comment is, only if the row below holds units.
func (sm *sample) continuesHeader(r, below record, want wanted) bool {
	if r.line+1 < below.line || !sm.couldBeNames(r, want) {
		return false
	}
	return !r.comment || isMostlyUnits(below) && (below.comment || isUnits(below))
}

// isData reports a row of readings, however many words it has for missing ones.
func (sm *sample) isData(r record) bool {
	var words []string
	for column, k := range sm.kinds {
		switch cell := sm.kindOf(r.cell(column)); {
		case k.isTime() && cell == k && len(r.cells) == len(sm.kinds):
			return true
		case k != kindText && cell == kindText:
			words = append(words, r.cell(column))
		}
	}
	return len(words) > 1 && distinct(words) == 1
}

func (sm *sample) couldBeNames(r record, want wanted) bool {
	values, text := sm.countCells(r)
	switch {
	case r.comment && len(r.cells) != len(sm.kinds), values > 0 && sm.isData(r):
		return false
	case values == 0 && (text > 0 && r.filled() > 1 || slices.ContainsFunc(r.cells, want.has)):
		return true
	}
	return sm.spansTable(r) && (text > values || text > 0 && sm.namesTime(r.cell(0)))
}

// namesTime reports a first cell that heads a time column, as in "time,101,102".
func (sm *sample) namesTime(cell string) bool {
	name := key(withoutUnit(cell))
	return timeNames[name] || ambiguousTimeNames[name] || sm.kinds[0].isTime() && !strings.ContainsAny(cell, "0123456789")
}

// headerScore rates a row as the header. Names that are wanted or that head the time score
// most, and units and repeats least.
func (sm *sample) headerScore(r record, want wanted) int {
	score, seen := 0, map[string]bool{"": true}
	for column, cell := range r.cells[:min(len(r.cells), len(sm.kinds))] {
		switch name := key(withoutUnit(cell)); {
		case seen[cell]:
		case want.has(cell), sm.kinds[column].isTime() && timeNames[name] && name != "ts":
			score += 4
		case isUnit(cell) && (isUnits(r) || len(cell) > 1):
			score++
		default:
			score += 2
		}
		seen[cell] = true
	}
	return score
}

// isNumericHeader decides whether a first row such as 101,102,103 holds ids.
func (sm *sample) isNumericHeader(rows []record, want wanted) (bool, error) {
	first, seen, known := rows[0], map[string]bool{"": true}, 0
	for column, cell := range first.cells {
		if column < len(sm.kinds) && sm.kinds[column] == kindText {
			continue
		}
		if cell != "" && (strings.Trim(cell, "0123456789") != "" || seen[cell]) {
			return false, nil
		}
		if seen[cell] = true; want.has(cell) {
			known++
		}
	}
	if known > 0 && known >= min(len(seen)-1, len(want)) {
		return true, nil
	}
	const enough = 10
	wholeRow := func(r record) bool { return !strings.ContainsAny(strings.Join(r.cells, ""), ".,") }
	if want != nil || len(seen) < 3 || len(rows) < enough || slices.ContainsFunc(rows[1:], wholeRow) {
		return false, nil
	}
	return false, fmt.Errorf("row %d (%s) could be the sensors' ids or their first readings: give --header %d or --header none",
		first.line, list(first.cells), first.line)
}

// cells returns a column of the body.
func (sm *sample) cells(column int) []string {
	cells := make([]string, len(sm.body))
	for i, r := range sm.body {
		cells[i] = r.cell(column)
	}
	return cells
}
