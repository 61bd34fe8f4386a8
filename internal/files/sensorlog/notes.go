package sensorlog

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
)

// notes are what the user should be told about how a log was read.
type notes struct {
	lines, warnings []string
	reasons         []string   // for leaving something out
	left            [][]string // per reason
}

func (n *notes) add(format string, args ...any) {
	n.lines = append(n.lines, fmt.Sprintf(format, args...))
}

func (n *notes) warn(format string, args ...any) {
	n.warnings = append(n.warnings, fmt.Sprintf(format, args...))
}

func (n *notes) leaveOut(what, why string) {
	i := slices.Index(n.reasons, why)
	if i < 0 {
		i, n.reasons, n.left = len(n.reasons), append(n.reasons, why), append(n.left, nil)
	}
	n.left[i] = append(n.left[i], what)
}

// omissions gives a line for each reason.
func (n *notes) omissions() (lines []string) {
	for i, why := range n.reasons {
		lines = append(lines, fmt.Sprintf("left out %s: %s", spelling.Enumerate(n.left[i]), why))
	}
	return lines
}

// explain adds what was left out to an error about what remains.
func (n *notes) explain(err error) error {
	if n.reasons == nil {
		return err
	}
	return fmt.Errorf("%w; %s", err, strings.Join(n.omissions(), "; "))
}

// tally counts one kind of event and remembers the row of the first.
type tally struct{ count, line int }

func (t *tally) add(count, line int) {
	if t.count == 0 {
		t.line = line
	}
	t.count += count
}

// report appends a line, if there is anything to tell.
func (t tally) report(lines []string, what string) []string {
	if t.count == 0 {
		return lines
	}
	return append(lines, fmt.Sprintf("%s: %d, the first at row %d", what, t.count, t.line))
}

// list quotes the first few names.
func list(names []string) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = strconv.Quote(clip(name))
	}
	return spelling.Enumerate(quoted)
}

// clip shortens a cell for a message.
func clip(cell string) string {
	const most = 40
	if runes := []rune(cell); len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return cell
}
