package sensorlog

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
)

func (r *reader) timeSummary() string {
	t := r.timeline
	ticks := spelling.Count(t.ticks, "tick")
	if r.source.pipe != nil {
		ticks += " so far"
	}
	if r.clock.columns == nil {
		return fmt.Sprintf("no time column, so each row is a tick: %s", ticks)
	}
	return fmt.Sprintf("time from %s: %s of %s, from %s to %s",
		r.labelAll(r.clock.columns), ticks, r.clock.span(r.grid.step), r.timeOf(t.firstTick).Text, r.timeOf(t.lastTick).Text)
}

func (r *reader) sensorSummary(sensors []string) string {
	if r.labels == nil {
		return fmt.Sprintf("%s: %s", spelling.Count(len(sensors), "sensor"), spelling.Enumerate(sensors))
	}
	return fmt.Sprintf("%s named in %s, with readings in %s: %s",
		spelling.Count(len(sensors), "sensor"), r.labelAll(r.labels), r.labelAll(r.values), spelling.Enumerate(sensors))
}

// tickNotes say what was done about ticks with no readings, or too many.
func (r *reader) tickNotes() (lines []string) {
	t := r.timeline
	if r.opt.Hold {
		lines = append(lines, fmt.Sprintf("readings held from an earlier tick: %d", t.held))
	} else {
		lines = t.gaps.report(lines, "ticks absent from the time column, taken as missing readings")
	}
	return t.merged.report(lines, "repeated readings, merged (--repeats "+r.opt.repeats()+")")
}

// rowNotes say what was left out of one log, and what was done about anything irregular.
func (r *reader) rowNotes() []string {
	lines := slices.Concat(r.notes.omissions(), r.notes.lines, r.missingNotes())
	lines = r.disorder.report(lines, "rows out of order, sorted by time")
	lines = r.summaries.report(lines, "rows of totals, skipped")
	lines = r.trailer.report(lines, fmt.Sprintf("rows after the table, such as %q, skipped", clip(r.trailerText)))
	if r.opt.EmptyRows == "" {
		lines = r.emptyTicks.report(lines, "rows of empty cells, taken as ticks without readings (--empty-rows skip drops them)")
		if len(r.names) == 1 || r.source.sheet != "" {
			lines = r.emptySkipped.report(lines, "empty rows, skipped (--empty-rows missing takes them as ticks)")
		}
	}
	return lines
}

// span spells a length of time as --step takes it.
func (c *clock) span(length float64) string {
	if c.unit == 0 {
		return plain(length)
	}
	text := c.duration(length).String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// duration is 0 if the clock's unit is unknown.
func (c *clock) duration(length float64) time.Duration {
	return time.Duration(length*c.unit*float64(time.Second) + 0.5)
}
