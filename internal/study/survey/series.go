package survey

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/internal/codec/sample"
	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// mostSeries bounds the fields that are listed, and so the memory.
const mostSeries = 2000

// Series is one numeric field of one device, or one column of a table.
type Series struct {
	ID     string
	Source scenario.Source // its Topic is empty for a table's column
	Unit   string          // if the device or the log states it

	Readings          int           // not counting a retained message
	Interval          time.Duration // between them; 0 if that is unknown
	Median, Low, High float64

	omitted    omission
	clockError time.Duration // the largest difference between Source.Time and the time of arrival
}

func (s *Series) field() string { return strings.Join(s.Source.Fields, "") }

func (s *Series) summarise(values []float64) {
	slices.Sort(values)
	s.Low, s.Median, s.High = values[0], values[len(values)/2], values[len(values)-1]
	const largest = 1e15 // beyond this are codes for errors, and times in nanoseconds
	if s.omitted == "" && math.Abs(s.Median) > largest {
		s.omitted = housekeeping
	}
}

// Findings are the series in a capture or a table, and what else the user should know.
type Findings struct {
	Series []*Series
	Notes  []string
}

// OfTable has a series for each of a table's columns, under the id that a replay gives it.
func OfTable(log *sensorlog.Log) Findings {
	found := Findings{Notes: slices.Concat(log.Notes, log.Warnings)}
	for column, id := range log.IDs {
		var values []float64
		for _, row := range log.Rows {
			if !math.IsNaN(row[column]) {
				values = append(values, row[column])
			}
		}
		if len(values) == 0 {
			continue
		}
		s := &Series{ID: id, Unit: log.Units[column], Readings: len(values), Interval: log.Step}
		if isHousekeeping(id, func(string) bool { return false }) {
			s.omitted = housekeeping
		}
		s.summarise(values)
		found.Series = append(found.Series, s)
	}
	return found
}

// Findings lists the numeric fields, in the order of their topics.
func (c *Capture) Findings() Findings {
	var found Findings
	overflowed := c.overflowed
	for _, t := range c.busiestFirst() {
		if len(found.Series) >= mostSeries {
			overflowed = true
			break
		}
		for _, d := range splitDevices(parseAll(t.sample)) {
			room := mostSeries - len(found.Series)
			found.Series = append(found.Series, d.series(t, c.last.Sub(c.first), room)...)
		}
	}
	slices.SortStableFunc(found.Series, func(a, b *Series) int { return cmp.Compare(a.Source.Topic, b.Source.Topic) })
	nameSeries(found.Series)
	for _, why := range slices.Sorted(maps.Keys(c.ignored)) {
		found.Notes = append(found.Notes, fmt.Sprintf("left out %s: %s", spelling.Count(c.ignored[why], "message"), why))
	}
	if overflowed {
		found.Notes = append(found.Notes, "there were too many topics, so those heard least are not listed; choose with --topic")
	}
	return found
}

// document is a message with its fields by path.
type document struct {
	at     time.Time
	fields map[string]sample.Value
}

func parseAll(records []record) []document {
	const mostFields = 128 // of one message; more are a spectrum or a picture
	slices.SortFunc(records, func(a, b record) int { return cmp.Compare(a.order, b.order) })
	var documents []document
	for _, r := range records {
		fields, err := payload.NewDocument(r.data).Fields()
		if err != nil || len(fields) > mostFields {
			continue
		}
		d := document{at: r.at, fields: make(map[string]sample.Value, len(fields))}
		for _, field := range fields {
			if len(field.Path) <= longestTopic {
				d.fields[field.Path] = field.Value
			}
		}
		documents = append(documents, d)
	}
	return documents
}

// series returns at most room of the device's numeric fields.
func (d device) series(t *topic, listened time.Duration, room int) []*Series {
	clock := d.clock()
	var all []*Series
	for _, path := range d.paths() {
		if len(all) >= room {
			break
		}
		values, span := d.numbers(path, clock)
		if len(values) == 0 {
			continue
		}
		s := &Series{Source: scenario.Source{Topic: t.name, Where: d.where}, Readings: len(values) * t.fresh / len(t.sample)}
		if path != "" {
			s.Source.Fields = []string{path}
		}
		if clock.checked {
			s.Source.Time, s.clockError = clock.path, clock.worst
		}
		if s.Readings > 1 && span > 0 {
			// A burst of repeats spans little time, so the whole time of listening gives a
			// lower bound.
			s.Interval = max(span/time.Duration(s.Readings-1), listened/time.Duration(s.Readings+1))
		}
		name := cmp.Or(path, quantityLevel(t.name))
		if path == clock.path && path != "" || isIdentity(path) || isHousekeeping(name, d.has) {
			s.omitted = housekeeping
		}
		s.Unit = d.unit(t.name, name)
		s.summarise(values)
		all = append(all, s)
	}
	return all
}

// numbers returns a field's values and the time that they span, or none if it mostly holds text.
func (d device) numbers(path string, clock clock) (values []float64, span time.Duration) {
	var times []time.Time
	texts := 0
	for _, doc := range d.documents {
		field := doc.fields[path]
		if field == nil {
			continue
		}
		switch value, err := field.Number(); {
		case err != nil:
			texts++
		case !math.IsNaN(value):
			values = append(values, value)
			if at := clock.timeOf(doc); !at.IsZero() {
				times = append(times, at)
			}
		}
	}
	if texts >= len(values) {
		return nil, 0
	}
	if len(times) > 0 {
		span = slices.MaxFunc(times, time.Time.Compare).Sub(slices.MinFunc(times, time.Time.Compare))
	}
	return values, span
}
