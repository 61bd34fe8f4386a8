package survey

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/render/texttable"
)

// Report lists the fields that were taken, and then those that were left out and why.
func (p *Plan) Report() string {
	var out strings.Builder
	rows := [][]string{{"sensor", "topic", "field", "rate", "value"}}
	for _, s := range p.sensors() {
		field := printable(s.field())
		for _, c := range s.Source.Where {
			field += " " + printable(c.Field) + "=" + printable(c.Value)
		}
		rows = append(rows, []string{s.ID, printable(s.Source.Topic), field, s.rate(), short(s.Median, 6) + " " + printable(s.Unit)})
	}
	if len(rows) > 1 {
		out.WriteString(texttable.Layout{Left: []int{0, 1, 2, 3, 4}, Gap: 2}.Text(rows) + "\n")
	}
	omitted := map[omission][]string{}
	for _, s := range p.Series {
		name := s.ID
		if s.omitted == housekeeping && s.Source.Topic != "" { // most devices have the same few
			name = printable(cmp.Or(s.field(), s.ID))
		}
		if s.omitted != "" && !slices.Contains(omitted[s.omitted], name) {
			omitted[s.omitted] = append(omitted[s.omitted], name)
		}
	}
	for _, why := range slices.Sorted(maps.Keys(omitted)) {
		fmt.Fprintf(&out, "left out (%s): %s\n", why, spelling.List(omitted[why], 30))
	}
	for _, note := range p.Notes {
		out.WriteString(note + "\n")
	}
	if len(omitted) > 0 {
		out.WriteString("--keep NAME takes a field that was left out, and --skip NAME leaves one out.\n")
	}
	if len(p.quantities) > 1 && len(p.quantities) == len(rows)-1 {
		out.WriteString("If some sensors measure the same thing, --same A,B lets them check each other.\n")
	}
	return out.String()
}

// printable keeps a device's text from forging a line or steering the terminal.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }) {
		return strconv.Quote(text)
	}
	return text
}

func (s *Series) rate() string {
	switch {
	case s.Readings == 0:
		return "retained"
	case s.Interval == 0:
		return spelling.Count(s.Readings, "reading")
	}
	seconds := spelling.Round(s.Interval.Seconds(), 2)
	return "every " + time.Duration(seconds*float64(time.Second)).Round(time.Microsecond).String()
}

func (s *Series) describe() string {
	return fmt.Sprintf("%s, from %s to %s", s.rate(), short(s.Low, 6), short(s.High, 6))
}
