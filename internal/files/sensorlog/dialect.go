package sensorlog

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// dialect says how a line is cut into cells.
type dialect struct {
	delimiter  byte   // ' ' is any run of white space
	joinStamps bool   // with spaces: a date and the time after it are one cell
	spans      []span // with spaces: where the columns stand, if cells may be blank or hold spaces
}

// span is a range of character positions in a line.
type span struct{ from, to int }

// word is a run of text between spaces.
type word struct {
	span
	text string
}

var delimiters = map[string]byte{"tab": '\t', "semicolon": ';', "pipe": '|', "comma": ',', "space": ' '}

const dialectLines = 200

func (d dialect) split(line string) (cells []string, closed bool) {
	if d.delimiter != ' ' {
		return splitDelimited(line, d.delimiter)
	}
	if d.spans != nil {
		return d.splitAligned(line), true
	}
	for _, w := range words(line) {
		if last := len(cells) - 1; last >= 0 && d.continues(cells[last], w.text) {
			cells[last] += " " + w.text
		} else {
			cells = append(cells, w.text)
		}
	}
	return cells, true
}

// continues reports whether a word belongs to the cell before it.
func (d dialect) continues(cell, next string) bool {
	if next == "AM" || next == "PM" {
		return strings.Contains(cell, ":")
	}
	if strings.HasPrefix(next, "(") || strings.HasPrefix(next, "[") {
		return kindOf(cell) == kindText && !strings.ContainsAny(cell, ")]")
	}
	return d.joinStamps && strings.Contains(next, ":") && kindOf(cell) == kindDate
}

// splitAligned puts each word in the column that it overlaps most, or is nearest.
func (d dialect) splitAligned(line string) []string {
	cells := make([]string, len(d.spans))
	for _, w := range words(line) {
		overlap := func(i int) int { return min(w.to, d.spans[i].to) - max(w.from, d.spans[i].from) }
		best := 0
		for i := range d.spans {
			if overlap(i) > overlap(best) {
				best = i
			}
		}
		cells[best] = strings.TrimSpace(cells[best] + " " + w.text)
	}
	return cells
}

// words cuts a line at white space outside quotes.
func words(line string) []word {
	var found []word
	start, from, position, quoted := -1, 0, 0, false
	for i, r := range line + " " {
		switch blank := i == len(line) || unicode.IsSpace(r) && !quoted; {
		case blank && start >= 0:
			found = append(found, word{span{from, position}, strings.Trim(line[start:i], `"`)})
			start = -1
		case !blank && start < 0:
			start, from, quoted = i, position, r == '"'
		case r == '"':
			quoted = false
		}
		position++
	}
	return found
}

// detectDialect picks the delimiter that leaves the most digits in cells that
// are numbers or times. A wrong one leaves them in cells such as "5;2".
func detectDialect(s *source, asked string) (dialect, error) {
	if s.sheet != "" || s.table != nil {
		return dialect{delimiter: ','}, nil
	}
	var lines []string
	best := dialect{delimiter: delimiters[asked]}
	err := s.lines(survey, func(number int, text string) error {
		if hint, ok := strings.CutPrefix(strings.Trim(text, `"`), "sep="); ok && number == 1 && len(hint) == 1 && asked == "" {
			best.delimiter = hint[0]
		} else if text, comment := uncomment(text); !comment && trim(text) != "" && !isRule(text) {
			lines = append(lines, text)
		}
		return stopUnless(len(lines) < dialectLines)
	})
	lines = withoutTrailer(lines)
	if best.delimiter == 0 {
		best.delimiter = likeliestDelimiter(lines)
	}
	if best.delimiter == ' ' {
		best = spacedDialect(lines)
	}
	return best, err
}

// withoutTrailer drops the last lines if they begin with a word, and those in
// the middle do not.
func withoutTrailer(lines []string) []string {
	isProse := func(line string) bool {
		first, _ := utf8.DecodeRuneInString(strings.TrimLeft(line, " \t(*"))
		return unicode.IsLetter(first)
	}
	end := len(lines)
	for end > 0 && isProse(lines[end-1]) {
		end--
	}
	if 2*end <= len(lines) {
		return lines
	}
	return lines[:end]
}

func likeliestDelimiter(lines []string) byte {
	best, most := byte(';'), -1 // for a single column
	for _, delimiter := range []byte("\t;|, ") {
		digits, using := 0, 0
		for _, line := range lines {
			if strings.IndexByte(line, delimiter) >= 0 {
				cells, _ := dialect{delimiter: delimiter}.split(line)
				using, digits = using+1, digits+digitsInValues(cells)
			}
		}
		if 3*using >= len(lines) && digits > most && (delimiter != ' ' || best != '\t' || slices.ContainsFunc(lines, spacedValue.MatchString)) {
			best, most = delimiter, digits
		}
	}
	if best == ',' && isOneColumn(lines) {
		return ';'
	}
	return best
}

// spacedValue is a number with another after a space. Between tabs, "cart 7" is one cell.
var spacedValue = regexp.MustCompile(`(^|\s)[-+]?[\d.,:]+ +[-+]?\d|^[^\t]*$`)

func digitsInValues(cells []string) (n int) {
	for _, cell := range cells {
		if kindOf(cell) != kindText {
			n += slicesx.CountFunc([]byte(cell), isDigit)
		}
	}
	return n
}

// isOneColumn reports a single name over numbers with decimal commas.
func isOneColumn(lines []string) bool {
	header, body := headerAndBody(lines, dialect{delimiter: ','})
	return header != "" && !strings.Contains(header, ",") &&
		!slices.ContainsFunc(body, func(line string) bool { return kindOf(trim(line)) == kindText })
}

// headerAndBody finds the last line that is mostly text, and more so than the
// lines of values after it.
func headerAndBody(lines []string, d dialect) (header string, body []string) {
	usualText := 0
	for i, line := range slices.Backward(lines) {
		cells, _ := d.split(line)
		text := slicesx.CountFunc(cells, func(cell string) bool { return kindOf(cell) == kindText })
		if 2*i >= len(lines) {
			usualText = max(usualText, text)
		} else if text > usualText && 2*text >= len(cells) {
			return line, lines[i+1:]
		}
	}
	return "", lines
}

// spacedDialect is for a table whose cells are separated by spaces. It splits rows into words
// if it can, and otherwise by fixed positions.
func spacedDialect(lines []string) dialect {
	plain := dialect{delimiter: ' '}
	header, body := headerAndBody(lines, plain)
	table := body
	if header != "" {
		table = append([]string{header}, body...)
	}
	aligned := dialect{delimiter: ' ', spans: occupiedSpans(table)}
	if names, _ := plain.split(header); distinct(names) < len(names) && slices.Equal(names, aligned.splitAligned(header)) && plain.isRectangular(table) {
		return aligned // the rest of each name may stand above it
	}
	for _, d := range []dialect{plain, {delimiter: ' ', joinStamps: true}} {
		if d.isRectangular(table) {
			return d
		}
	}
	if len(body) > 0 && strings.HasPrefix(body[0], `"`) && plain.isRectangular(body) && len(words(body[0])) == len(words(header))+1 {
		return plain // R's row names
	}
	if len(body) > 0 && len(words(body[0])) == 1 && plain.isRectangular(body) {
		return dialect{delimiter: ';'} // one column, whose name has spaces
	}
	for _, line := range body {
		cells, _ := plain.split(line)
		if digitsInValues(aligned.splitAligned(line)) < digitsInValues(cells) {
			return plain // the words do not stand in columns
		}
	}
	return aligned
}

func (d dialect) isRectangular(lines []string) bool {
	widths := map[int]bool{}
	for _, line := range lines {
		cells, _ := d.split(line)
		widths[len(cells)] = true
	}
	return len(widths) <= 1
}

// occupiedSpans finds the columns of a fixed-width table: the ranges between positions that
// are blank in every line. A range that only the first line fills is joined to a neighbour one
// space away, since it is the rest of a name such as "Room 1".
func occupiedSpans(lines []string) []span {
	type use struct {
		span
		byBody bool
	}
	var uses, merged []use
	for i, line := range lines {
		for _, w := range words(line) {
			uses = append(uses, use{w.span, i > 0})
		}
	}
	slices.SortFunc(uses, func(a, b use) int { return a.from - b.from })
	for _, reach := range []int{0, 1} {
		merged = nil
		for _, u := range uses {
			i := len(merged) - 1
			if i < 0 || u.from > merged[i].to+reach || u.from > merged[i].to && u.byBody && merged[i].byBody {
				merged = append(merged, u)
				continue
			}
			merged[i].to, merged[i].byBody = max(merged[i].to, u.to), merged[i].byBody || u.byBody
		}
		uses = merged
	}
	spans := make([]span, len(merged))
	for i, u := range merged {
		spans[i] = u.span
	}
	return spans
}
