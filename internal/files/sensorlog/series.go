package sensorlog

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// series holds what the first pass over the log finds in the cells of one slot.
type series struct {
	sentinels
	numbers  int
	column   int
	unit     string // of the first cell that had one
	declared string // the unit that the header or a column of units gives

	failures tally
	failure  string // the first

	words       tally // cells that are neither readings nor known to be missing
	word        string
	fault       error // of that first word
	variedWords bool

	leftOut bool
}

// count adds a cell to the census.
func (s *series) count(text string, c cell, line int, fault error) {
	switch {
	case fault != nil:
		if s.words.count == 0 {
			s.word, s.fault = strings.Clone(text), fault
		}
		s.variedWords = s.variedWords || text != s.word
		s.words.add(1, line)
	case !math.IsNaN(c.value):
		s.numbers++
		s.observe(c.value, line)
	case c.lost && isFailure(text):
		if s.failures.count == 0 {
			s.failure = strings.Clone(text)
		}
		s.failures.add(1, line)
	}
}

// takeCensus reads the whole log once. It finds the series that hold text and the numbers that
// are sentinels, and counts the rows that are out of order.
func (p *parser) takeCensus(notes *notes) (disorder tally, err error) {
	last := math.Inf(-1)
	p.counting = true
	err = p.readings(survey, func(x reading) error {
		if x.Time < last {
			disorder.add(1, int(x.Line))
		}
		last = x.Time
		return nil
	})
	p.counting = false
	if err == nil {
		err = p.leaveOutText(notes)
	}
	if err == nil {
		err = p.findSentinels()
	}
	if err == nil && p.slots.want == nil {
		err = p.leaveOutEmpty(notes)
	}
	return disorder, err
}

// leaveOutText drops the series whose states are words, such as a thermostat's
// among thermometers. In any other series, a word is a fault.
func (p *parser) leaveOutText(notes *notes) error {
	var faulty *series
	for slot, s := range p.series {
		switch isText := s.numbers == 0 || p.labels != nil && s.variedWords && s.words.count > s.numbers; {
		case s.fault == nil:
		case isText && p.slots.want == nil && !slices.Contains(p.picked, s.column):
			s.leftOut, s.sentinels = true, sentinels{}
			notes.leaveOut(fmt.Sprintf("%q", clip(p.slots.names[slot])), "text, not readings")
		case faulty == nil || s.words.line < faulty.words.line:
			faulty = s
		}
	}
	if faulty != nil {
		return p.fault(faulty.words.line, faulty.column, faulty.fault)
	}
	return nil
}

func (p *parser) findSentinels() error {
	if slices.Contains(p.opt.Missing, none) {
		return nil
	}
	var proven []string
	for _, s := range p.series {
		for _, e := range s.suspects() {
			if s.judge(e, false) == isSentinel && !slices.Contains(proven, plain(e.value)) {
				proven = append(proven, plain(e.value))
			}
		}
	}
	for _, s := range p.series {
		var readings []float64
		for _, e := range s.suspects() {
			switch s.judge(e, slices.Contains(proven, plain(e.value))) {
			case isSentinel:
				s.found = append(s.found, e)
			case isReading:
				readings = append(readings, e.value)
			case isAmbiguous:
				return p.fault(e.line, s.column, fmt.Errorf(
					"%v stands %d times among readings from %v to %v: give %s if it means a missing reading, or %s if it is one",
					e.value, e.count, s.low, s.high, p.opt.missingFlag(plain(e.value)),
					p.opt.missingFlag(append(proven, none)...)))
			}
		}
		for _, v := range readings {
			s.widen(v)
		}
	}
	p.guessing = true
	return nil
}

func plain(v float64) string {
	return strconv.FormatFloat(v, 'g', 17-2*count(math.Abs(v) < fillValue), 64)
}

func (p *parser) leaveOutEmpty(notes *notes) error {
	for slot, s := range p.series {
		readings := s.numbers
		for _, e := range s.found {
			readings -= e.count
		}
		if readings > 0 || s.leftOut {
			continue
		}
		why := "no readings"
		if s.found != nil {
			why = fmt.Sprintf("nothing but %s, which stands for a missing reading", plain(s.found[0].value))
		}
		if s.leftOut = true; s.column >= 0 { // otherwise it is a field that this device's messages do not have
			notes.leaveOut(fmt.Sprintf("%q", clip(p.slots.names[slot])), why)
		}
	}
	if !slices.ContainsFunc(p.series, func(s *series) bool { return !s.leftOut }) {
		return notes.explain(errNoReadings)
	}
	return nil
}

// missingNotes tell which numbers and words were taken for missing readings.
func (p *parser) missingNotes() (lines []string) {
	type use struct {
		spelling, remedy string
		tally
		names []string
	}
	var uses []*use
	add := func(spelling, remedy string, t tally, slot int) {
		i := slices.IndexFunc(uses, func(u *use) bool { return u.spelling == spelling })
		if i < 0 {
			i, uses = len(uses), append(uses, &use{spelling: spelling, remedy: remedy})
		}
		uses[i].add(t.count, t.line)
		uses[i].line, uses[i].names = min(uses[i].line, t.line), append(uses[i].names, p.slots.names[slot])
	}
	for slot, s := range p.series {
		if s.leftOut {
			continue
		}
		for _, e := range s.found {
			add(plain(e.value), " (--missing none keeps it)", e.tally, slot)
		}
		if s.failures.count > 0 {
			add(fmt.Sprintf("words such as %q", s.failure), "", s.failures, slot)
		}
	}
	for _, u := range uses {
		lines = u.report(lines, fmt.Sprintf("%s in %s, taken as missing%s", u.spelling, list(u.names), u.remedy))
	}
	return lines
}

// unitName is the series' unit, or "" if the log does not tell.
func (s *series) unitName() string { return usualUnit(cmp.Or(s.unit, s.declared)) }
