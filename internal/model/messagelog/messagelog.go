// Package messagelog turns a log of devices' messages into a table: JSON Lines, with or
// without a topic and a time before each line, as mosquitto_sub writes them.
//
// Where a scenario's sources match the messages, the table has a column for each of
// their readings. Otherwise it has one for each field.
package messagelog

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const (
	// firstLines must hold a message. A dump may begin with many retained states.
	firstLines = 200
	maxFields  = 1000
)

// Translator returns a [sensorlog.Options.Translate]. The scenario may be nil.
func Translator(sc *scenario.Scenario, name Namer) func(iter.Seq[string], sensorlog.Options) (*sensorlog.Table, error) {
	return func(lines iter.Seq[string], opt sensorlog.Options) (*sensorlog.Table, error) {
		s := &survey{picker: newPicker(sc, name), opt: opt, notations: map[float64]bool{}}
		for line := range lines {
			if s.add(line); !s.holdsMessages() && s.lines == firstLines {
				break
			}
		}
		switch {
		case s.holdsMessages():
			return s.table(newPicker(sc, name)), nil
		case s.isDocument:
			return nil, errors.New("this is one JSON document, and not a message to a line: convert it, as with jq -c '.[]'")
		}
		return nil, nil
	}
}

// survey finds the columns that the messages fill.
type survey struct {
	picker *picker
	opt    sensorlog.Options

	lines                  int
	isMessages, isDocument bool
	mayBeTable             bool // one of the first lines is not a time, a topic and one value
	picked                 []string
	fields                 [2][]string // of the messages without a time, and with one
	unreadable, untimed    int
	firstUnreadable        int
	notations              map[float64]bool
}

// holdsMessages needs only one JSON object, or one message of a source. Bare values look
// like a table's rows, so they count only if every line has a time and a topic.
func (s *survey) holdsMessages() bool { return s.isMessages || !s.mayBeTable && len(s.notations) > 0 }

// endsInCell matches a supposed topic whose last word is more likely a table's cell.
var endsInCell = regexp.MustCompile(`\s[-+.\d]\S*$`)

var documentStart = regexp.MustCompile(`^\s*(\[\s*$|\[?\s*\{\s*($|"))`)

func (s *survey) add(line string) {
	if s.lines++; strings.TrimSpace(line) == "" {
		return
	}
	s.isDocument = s.isDocument || s.unreadable+s.untimed == 0 && documentStart.MatchString(line)
	m := parse(line)
	slices.SortStableFunc(m.fields, func(a, b payload.Field) int { return m.position(a.Path) - m.position(b.Path) })
	picked := s.picker.pick(&m)
	s.isMessages = s.isMessages || m.isObject() || len(picked) > 0 && m.topic != ""
	s.mayBeTable = s.mayBeTable || s.lines <= firstLines && (!m.arrived || !IsTopic(m.topic, m.body) || endsInCell.MatchString(m.topic))
	for _, c := range picked {
		s.picked = withName(s.picked, c.column)
	}
	fields := &s.fields[0]
	switch {
	case m.time.text != "":
		fields, s.notations[m.time.notation()] = &s.fields[1], true
	case m.fields == nil || m.topic == "" && !m.isObject():
		s.unreadable, s.firstUnreadable = s.unreadable+1, cmp.Or(s.firstUnreadable, s.lines)
	default:
		s.untimed++
	}
	for _, c := range m.cells(s.opt.Time != nil) {
		*fields = withName(*fields, c.column)
	}
}

func withName(names []string, name string) []string {
	if len(names) == maxFields || slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

// serviceTopic carries no device's readings: it is a broker's, a bridge's or our own.
var serviceTopic = regexp.MustCompile(`^(\$SYS|kalmesh|zigbee2mqtt/bridge)/|^homeassistant/.*/config$|^tasmota/discovery/`)

// cells are a message's topic and fields. A payload that is a bare number is the field "payload".
func (m *message) cells(withTime bool) (cells []cell) {
	if serviceTopic.MatchString(m.topic) {
		return nil
	}
	for _, f := range m.fields {
		text := f.Value.Text()
		if _, err := f.Value.Number(); f.Path != "" && f.Path != "topic" && (withTime || text != m.time.text) || f.Path == "" && err == nil && m.topic != "" {
			cells = append(cells, cell{cmp.Or(f.Path, "payload"), text})
		}
	}
	if cells != nil && m.topic != "" {
		cells = slices.Insert(cells, 0, cell{"topic", m.topic})
	}
	return cells
}

// header chooses among the fields, and names the housekeeping that it leaves out.
func (s *survey) header(fields []string) (header, leftOut []string) {
	asked := func(field string) bool {
		given := slices.Concat(s.opt.Columns, s.opt.Skip, s.opt.Time, strings.Split(s.opt.SensorColumn, ","), []string{cmp.Or(s.opt.TargetColumn, "target")})
		return slices.Contains(given, field) || s.picker.names(field)
	}
	if s.picked != nil {
		return append(s.picked, slices.DeleteFunc(fields, func(field string) bool {
			return slices.Contains(s.picked, field) || !asked(field) && (len(s.notations) > 0 || !timeField.MatchString(field))
		})...), nil
	}
	has := func(field string) bool { return slices.Contains(fields, field) }
	for _, field := range fields {
		if !asked(field) && IsHousekeeping(field, has) {
			leftOut = append(leftOut, field)
		} else {
			header = append(header, field)
		}
	}
	return header, leftOut
}

func (s *survey) table(p *picker) *sensorlog.Table {
	t := &sensorlog.Table{Timed: len(s.notations) > 0 && s.opt.Time == nil, Live: s.picked != nil}
	fields := s.fields[1]
	if !t.Timed {
		fields = slices.Clone(fields)
		for _, field := range s.fields[0] {
			fields = withName(fields, field)
		}
	}
	header, leftOut := s.header(fields)
	index := map[string]int{}
	if t.Timed {
		t.Header = []string{"time"}
	}
	for _, column := range header {
		index[column], t.Header = len(t.Header), append(t.Header, column)
	}
	t.Notes, t.Warnings = s.notes(t.Timed, leftOut), s.picker.warnings
	if s.picker.unusable > 0 {
		t.Warnings = append(t.Warnings, fmt.Sprintf("messages that a source cannot read, skipped: %d; the first %v", s.picker.unusable, s.picker.firstFault))
	}
	t.Row = func(line string) []string {
		m := parse(line)
		picked := p.pick(&m)
		if t.Timed && m.time.text == "" {
			return nil
		}
		row, filled := make([]string, len(t.Header)), false
		for _, c := range slices.Concat(slices.DeleteFunc(m.cells(s.opt.Time != nil), func(c cell) bool { return slices.Contains(s.picked, c.column) }), picked) {
			if i, ok := index[c.column]; ok {
				row[i], filled = oneLine.Replace(c.text), true
			}
		}
		switch {
		case !filled:
			return nil
		case t.Timed && len(s.notations) > 1:
			row[0] = momentAt(m.time.unix).text
		case t.Timed:
			row[0] = m.time.text
		}
		return row
	}
	return t
}

var oneLine = strings.NewReplacer("\n", " ", "\r", " ")

func (s *survey) notes(timed bool, leftOut []string) (notes []string) {
	if s.picked != nil {
		notes = append(notes, "the readings were picked from the messages by the scenario's sources")
	}
	if leftOut != nil {
		notes = append(notes, fmt.Sprintf("left out %s: housekeeping (--columns reads it)", spelling.Enumerate(leftOut)))
	}
	if s.unreadable > 0 {
		notes = append(notes, fmt.Sprintf("lines that are no message, skipped: %d, the first at row %d", s.unreadable, s.firstUnreadable))
	}
	if !timed && s.opt.Time == nil && len(s.picked) > 1 {
		notes = append(notes, "no message has a date, so nothing shows which belong together (mosquitto_sub -F '%U %t %p' gives each one)")
	}
	if timed && s.untimed > 0 {
		notes = append(notes, fmt.Sprintf("messages without a time, skipped: %d (mosquitto_sub -F '%%U %%t %%p' gives each one)", s.untimed))
	}
	return notes
}
