package sensorlog

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// record is one row of a log, cut into trimmed cells.
type record struct {
	line    int
	cells   []string // none for a blank line
	comment bool     // it began with #, which cells omit
	quoted  bool     // it began with a quote
}

func (r record) cell(column int) string {
	if column < len(r.cells) {
		return r.cells[column]
	}
	return ""
}

// join puts some of the cells together, with spaces between.
func (r record) join(columns []int) string {
	if len(columns) == 1 {
		return r.cell(columns[0])
	}
	return strings.TrimSpace(strings.Join(r.pick(columns), " "))
}

func (r record) pick(columns []int) []string {
	cells := make([]string, len(columns))
	for i, column := range columns {
		cells[i] = r.cell(column)
	}
	return cells
}

// filled counts the cells that are not empty.
func (r record) filled() int {
	return slicesx.CountFunc(r.cells, func(cell string) bool { return cell != "" })
}

func allMissing(r record) bool {
	return !slices.ContainsFunc(r.cells, func(cell string) bool { return !isMissing(cell) })
}

// maxQuotedLines bounds what a quote that is never closed can swallow.
const maxQuotedLines = 100

// records visits each row. A quoted cell may span lines.
func (s *source) records(p pass, d dialect, visit func(record) error) error {
	var pending string
	var start int
	unclosed := func() error {
		return fmt.Errorf(`row %d: a cell opens a quote (") and never closes it`, start)
	}
	err := s.lines(p, func(number int, text string) error {
		if pending == "" {
			start = number
		}
		text, pending = pending+text, ""
		if strings.Trim(text, " \u00a0") == "" || isRule(text) {
			return visit(record{line: start})
		}
		text, comment := uncomment(text)
		cells, closed := d.split(text)
		switch {
		case closed || comment:
			return visit(record{line: start, cells: cells, comment: comment, quoted: strings.HasPrefix(text, `"`)})
		case number-start >= maxQuotedLines:
			return unclosed()
		}
		pending = text + " "
		return nil
	})
	if err == nil && pending != "" && s.pipe == nil {
		return unclosed()
	}
	return err
}

// uncomment drops a terminal's colours, and blanks a leading # unless it starts
// an error such as #N/A.
func uncomment(line string) (text string, comment bool) {
	if strings.Contains(line, "\x1b") {
		line = terminalColor.ReplaceAllString(line, "")
	}
	if !strings.HasPrefix(line, "#") {
		return line, false
	}
	if end := strings.IndexAny(line+" ", ",;|\t "); isMissing(line[:end]) {
		return line, false
	}
	return " " + line[1:], true
}

// isRule reports a line drawn under a header, or a fence around pasted text.
func isRule(line string) bool {
	return strings.HasPrefix(line, "```") ||
		strings.Trim(line, "-=+|: ") == "" && (strings.Contains(line, "---") || strings.Contains(line, "==="))
}

// splitDelimited cuts a line as CSV does. It differs from encoding/csv in
// taking a quote inside a cell as text while still reporting one left open.
func splitDelimited(line string, delimiter byte) (cells []string, closed bool) {
	cells = make([]string, 0, strings.Count(line, string(delimiter))+1)
	for {
		var quoted string
		if rest, ok := strings.CutPrefix(strings.TrimLeft(line, " "), `"`); ok {
			if quoted, line, closed = cutQuoted(rest); !closed {
				return cells, false
			}
		}
		end := strings.IndexByte(line, delimiter)
		if end < 0 {
			return append(cells, trim(quoted+line)), true
		}
		cells, line = append(cells, trim(quoted+line[:end])), line[end+1:]
	}
}

// cutQuoted splits s at its first quote that is not doubled.
func cutQuoted(s string) (inside, rest string, closed bool) {
	for i := 0; i < len(s); i++ {
		if s[i] != '"' {
			continue
		}
		if !strings.HasPrefix(s[i+1:], `"`) {
			return strings.ReplaceAll(s[:i], `""`, `"`), s[i+1:], true
		}
		i++
	}
	return "", "", false
}

// terminalColor is left in logs captured from a serial console.
var terminalColor = regexp.MustCompile("\x1b\\[[0-9;]*m")

func trim(cell string) string {
	return strings.TrimSpace(strings.ReplaceAll(cell, "\u200b", ""))
}
