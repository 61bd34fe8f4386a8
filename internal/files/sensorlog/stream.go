package sensorlog

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"time"
)

// Request says what is wanted of a log.
type Request struct {
	Series     []Series      // with those of noise last
	Targets    bool          // each row names its target
	Step       time.Duration // between ticks; 0 if the scenario does not say
	Continuous bool          // the model holds at that step only; otherwise it may be just a pace
}

// Series is one value on each tick.
type Series struct {
	Names   []string // that its column may have, the usual one first
	Role    Role
	Turn    float64 // a full turn, if it is an angle, whose means are taken on the circle
	Squared bool    // it is a standard deviation, and is wanted as a variance
}

// Role is what a series stands for.
type Role int

// The roles of a series.
const (
	Sensor    Role = iota
	Input          // a known input, which all targets share if its row names none
	Increment      // an input that is added up within a tick
	Noise          // that of the readings beside it
)

func (q Request) series(slot int) Series {
	if slot < len(q.Series) {
		return q.Series[slot]
	}
	return Series{}
}

func (q Request) wanted() (values, noise wanted) {
	for _, s := range q.Series {
		var names []nameForms
		for _, name := range s.Names {
			names = append(names, formsOf(name))
		}
		if s.Role == Noise {
			noise = append(noise, names)
		} else {
			values = append(values, names)
		}
	}
	return values, noise
}

// Stream gives the ticks of one or more logs, in bounded memory.
type Stream struct {
	reader *reader
	next   func() (tick, bool)
	stop   func()
	err    error
}

// Open merges the logs by time; the path "-" is standard input. It shows each tick to
// check first, so that no fault stops a run half way. Of a pipe that stays open, it
// shows only the start.
func Open(paths []string, req Request, opt Options, check func([]Row)) (*Stream, error) {
	r, err := openReader(paths, opt, req)
	if err != nil {
		return nil, err
	}
	s := &Stream{reader: r}
	err = r.ticks(survey, func(k tick) error { check(k.rows); return nil })
	if err = cmp.Or(err, s.checkNames()); err != nil {
		return nil, errors.Join(err, r.close())
	}
	s.next, s.stop = iter.Pull(func(yield func(tick) bool) {
		s.err = r.ticks(final, func(k tick) error { return stopUnless(yield(k)) })
	})
	return s, nil
}

// checkNames refuses a log that has nothing to give.
func (s *Stream) checkNames() error {
	for _, r := range s.reader.logs {
		if r.sensors(true) == nil && (len(s.reader.logs) == 1 || !slices.Contains(r.slots.found, true)) {
			return r.wrap(r.notes.explain(fmt.Errorf("no column is named after a sensor: the log has %s, and the scenario reads %s; "+
				"rename the columns, or give --names or --sensor-column", list(r.slots.ignored), list(r.sensors(false)))))
		}
		if !r.named && r.labels == nil {
			r.notes.add("the log has no header, so its columns were taken as %s; --names says otherwise", list(r.slots.names[:len(r.values)]))
		}
		for _, name := range r.slots.ignored {
			r.notes.leaveOut(list([]string{name}), "the scenario has no such sensor")
		}
	}
	if s.reader.timeline == nil {
		return s.reader.wrap(errNoReadings)
	}
	return nil
}

// sensors names the sensors' series that one log has, or those that it lacks.
func (r *reader) sensors(found bool) (names []string) {
	for i, name := range r.slots.names {
		if r.slots.found[i] == found && r.request.series(i).Role == Sensor {
			names = append(names, name)
		}
	}
	return names
}

// Next returns a row for each target that the next tick has, or one row if there are
// no targets. They are valid until the next call. At the end, the error is io.EOF.
func (s *Stream) Next() ([]Row, Time, error) {
	k, ok := s.next()
	switch {
	case !ok:
		return nil, Time{}, cmp.Or(s.err, io.EOF)
	case !s.Timed():
		return k.rows, Time{}, nil
	}
	return k.rows, s.reader.timeOf(k), nil
}

// After is the time so many ticks after the last, in a log that has a time.
func (s *Stream) After(ticks int) Time {
	k := s.reader.timeline.lastTick
	k.time += float64(ticks) * s.reader.grid.step
	return s.reader.timeOf(k)
}

// Timed reports whether the log has a time column.
func (s *Stream) Timed() bool { return s.reader.clock.columns != nil }

// Step is the time between ticks, or 0 if the log does not tell.
func (s *Stream) Step() time.Duration { return s.reader.clock.duration(s.reader.grid.step) }

// Ticks is the length of the log, or 0 while that is unknown.
func (s *Stream) Ticks() int { return s.reader.timeline.ticks * count(s.reader.source.pipe == nil) }

// Found reports whether any of the logs has a series.
func (s *Stream) Found(series int) bool {
	return slices.ContainsFunc(s.reader.logs, func(r *reader) bool { return r.slots.found[series] })
}

// Merged counts the values of a series that joined another in their tick.
func (s *Stream) Merged(series int) int { return s.reader.timeline.averaged[series] }

// Notes tell in a few lines how the logs were read, and warnings what may have been
// misread. For a pipe they cover what has been read so far.
func (s *Stream) Notes() (notes, warnings []string) {
	notes = []string{s.reader.timeSummary()}
	for _, r := range s.reader.logs {
		named := func(all, lines []string) []string {
			for _, line := range lines {
				all = append(all, strings.Repeat(r.name+": ", count(len(s.reader.logs) > 1))+line)
			}
			return all
		}
		notes = named(notes, append([]string{r.sensorSummary(r.sensors(true))}, r.rowNotes()...))
		warnings = named(warnings, r.notes.warnings)
	}
	return append(notes, s.reader.tickNotes()...), warnings
}

// Close releases the logs and any temporary files.
func (s *Stream) Close() error {
	s.stop()
	return s.reader.close()
}
