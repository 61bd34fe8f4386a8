package sensorlog

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// layout says what each column of a log means.
type layout struct {
	*sample
	names      []string // per column; "" if it has none
	named      bool     // by a header or by the user, not by position
	clock      clock
	labels     []int // the columns that name each row's sensor; nil if each sensor has a column
	target     []int // the column that names each row's target, if the scenario has targets
	values     []int // the columns of readings
	picked     []int // by --columns
	renamed    []int // the columns whose name was taken
	unitColumn int   // gives each row's unit, or -1
}

// newLayout names the columns and finds the time. The rest is chooseColumns'.
func newLayout(sm *sample, opt *Options, want wanted, notes *notes) (*layout, error) {
	l := &layout{sample: sm, names: make([]string, len(sm.kinds)), named: sm.hasHeader() || opt.Names != nil, unitColumn: -1}
	copy(l.names, sm.header.cells)
	copy(l.names[len(l.names)-len(sm.stacked):], sm.stacked)
	if width := len(slices.MaxFunc(sm.body, func(a, b record) int { return len(a.cells) - len(b.cells) }).cells); sm.header.filled() > width && opt.Names == nil {
		notes.warn("the header has %d names, but the rows have only %d cells, which were taken for %s: if those are the wrong names, mend the header or give --names",
			sm.header.filled(), width, list(l.names[:width]))
	}
	for _, r := range sm.subheaders {
		notes.add("took row %d (%s) for part of the header", r.line, list(r.cells))
	}
	namedAll := len(opt.Names) == len(l.names)
	if namedAll {
		copy(l.names, opt.Names)
	}
	if err := l.findTime(opt, want, notes); err != nil {
		return nil, err
	}
	if opt.Names != nil && !namedAll {
		if err := l.nameReadings(opt); err != nil {
			return nil, err
		}
	}
	l.numberRepeats()
	return l, nil
}

// label names a column in a message.
func (l *layout) label(column int) string {
	if column < len(l.names) && l.names[column] != "" {
		return fmt.Sprintf("column %d (%s)", column+1, clip(l.names[column]))
	}
	return fmt.Sprintf("column %d", column+1)
}

func (l *layout) labelAll(columns []int) string {
	if len(columns) == 1 {
		return l.label(columns[0])
	}
	numbers, names := make([]string, len(columns)), make([]string, len(columns))
	for i, c := range columns {
		numbers[i], names[i] = strconv.Itoa(c+1), clip(l.names[c])
	}
	if slices.Contains(names, "") {
		return "columns " + spelling.Enumerate(numbers)
	}
	return fmt.Sprintf("columns %s (%s)", spelling.Enumerate(numbers), spelling.Enumerate(names))
}

// fault places an error at a cell.
func (l *layout) fault(line, column int, err error) error {
	return fmt.Errorf("row %d, %s: %w", line, l.label(column), err)
}

func (l *layout) nameKey(column int) string { return key(withoutUnit(l.names[column])) }

// untimed lists the columns that are not part of the time.
func (l *layout) untimed() (columns []int) {
	for c := range l.names {
		if !slices.Contains(l.clock.columns, c) {
			columns = append(columns, c)
		}
	}
	return columns
}

// nameReadings gives names to the columns besides the time or, if there are
// fewer names, to those that will be read.
func (l *layout) nameReadings(opt *Options) error {
	names, columns := opt.Names, l.untimed()
	untimed := len(columns)
	if untimed != len(names) {
		// A reference to one of the new names cannot be resolved yet.
		picked, _ := l.resolve("", opt.Columns)
		skipped, _ := l.resolve("", opt.Skip)
		columns = slices.DeleteFunc(columns, func(c int) bool {
			return l.kinds[c] != kindNumber || slices.Contains(skipped, c) || picked != nil && !slices.Contains(picked, c)
		})
	}
	if len(columns) != len(names) {
		return fmt.Errorf("--names has %d names, but the log has %d columns, %d of them besides the time (see --time)",
			len(names), len(l.names), untimed)
	}
	for i, c := range columns {
		l.names[c] = names[i]
	}
	return nil
}

// resolve finds the columns that a flag gives by name, number or range.
func (l *layout) resolve(flag string, refs []string) (columns []int, err error) {
	for _, ref := range refs {
		if matches := l.columnsNamed(strings.TrimSpace(ref)); matches != nil {
			columns = append(columns, matches...)
			continue
		}
		first, last, isRange := strings.Cut(strings.TrimSpace(ref), "-")
		if !isRange {
			last = first
		}
		from, errFrom := strconv.Atoi(first)
		to, errTo := strconv.Atoi(last)
		if errFrom != nil || errTo != nil || from < 1 || to < from || to > len(l.names) {
			known := ""
			if l.named {
				known = ", or one of " + list(l.names)
			}
			return nil, fmt.Errorf("%s: the log has no column %q: give a number from 1 to %d%s", flag, ref, len(l.names), known)
		}
		for c := from; c <= to; c++ {
			columns = append(columns, c-1)
		}
	}
	return columns, nil
}

// columnsNamed lists the columns that spell a name best.
func (l *layout) columnsNamed(name string) (columns []int) {
	best, asked := likeWithUnitWord, formsOf(name)
	for c, header := range l.names {
		likeness := formsOf(header).likeness(asked)
		if slices.Contains(l.renamed, c) {
			likeness = max(likeness, formsOf(l.header.cell(c)).likeness(asked))
		}
		switch {
		case header == "":
		case likeness > best:
			best, columns = likeness, []int{c}
		case likeness == best:
			columns = append(columns, c)
		}
	}
	return columns
}

func distinct(cells []string) int {
	return len(slices.Compact(slices.Sorted(slices.Values(cells))))
}

func count(conditions ...bool) int {
	return slicesx.CountFunc(conditions, func(holds bool) bool { return holds })
}
