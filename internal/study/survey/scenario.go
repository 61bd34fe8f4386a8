package survey

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

var plainWord = regexp.MustCompile(`^[A-Za-z][\w./-]*$`)

// quote makes any text one YAML string, on one line. Go's escapes are YAML's too.
func quote(text string) string {
	if plainWord.MatchString(text) && !slices.Contains([]string{"null", "true", "false"}, strings.ToLower(text)) {
		return text
	}
	return strconv.Quote(text)
}

func spellSource(s scenario.Source) string {
	entries := []string{"topic: " + quote(s.Topic)}
	for _, field := range s.Fields {
		entries = append(entries, "field: "+quote(field))
	}
	if s.Time != "" {
		entries = append(entries, "time: "+quote(s.Time))
	}
	var conditions []string
	for _, c := range s.Where {
		conditions = append(conditions, quote(c.Field)+": "+quote(c.Value))
	}
	if len(conditions) > 0 {
		entries = append(entries, "where: {"+strings.Join(conditions, ", ")+"}")
	}
	return "{" + strings.Join(entries, ", ") + "}"
}

// readsBack reports whether a series' source survives being written to a scenario and parsed
// again.
func readsBack(s *Series) bool {
	if s.Source.Topic == "" {
		return true
	}
	sc, err := scenario.Parse([]byte("model: {A: 1, Q: 1}\nsensors: [{id: s, C: 1, R: 1, source: "+spellSource(s.Source)+"}]"), "survey.yaml")
	if err != nil {
		return false
	}
	got := sc.Sources["s"]
	return got.Topic == s.Source.Topic && slices.Equal(got.Fields, s.Source.Fields) && slices.Equal(got.Where, s.Source.Where)
}

// Scenario writes the file. Its heading shows the command that runs it. Text from
// devices appears only as quoted values, and never in a comment.
func (p *Plan) Scenario(command string) []byte {
	var out bytes.Buffer
	fmt.Fprintf(&out, "# Written by kalmesh init. It runs as it is:\n#\n#   %s\n\n", strings.Join(strings.Fields(command), " "))
	fmt.Fprintf(&out, "name: %s\n", quote(p.name))
	fmt.Fprintf(&out, "period: %s   # how often you get an estimate; the devices need not keep to it\n", p.period.String())
	fmt.Fprintf(&out, "clock: wall\n")
	fmt.Fprintf(&out, "json_stream: true   # the estimates go to kalmesh/%s/json/observer, and to json/ID for each node\n", p.name)
	p.writeModel(&out)
	fmt.Fprintf(&out, "\n# Sensors with the same h measure the same thing, and check each other. One that is\n")
	fmt.Fprintf(&out, "# alone cannot be told from its quantity if it drifts.\nsensors:\n")
	for _, q := range p.quantities {
		for _, s := range q.sensors {
			fmt.Fprintf(&out, "  - id: %s   # %s\n", quote(s.ID), s.describe())
			fmt.Fprintf(&out, "    h: %s\n    R: auto\n", q.name)
			if s.Source.Topic != "" {
				fmt.Fprintf(&out, "    source: %s\n", spellSource(s.Source))
			}
		}
	}
	p.writeLinks(&out)
	fmt.Fprintf(&out, "\noutputs:\n")
	for _, q := range p.quantities {
		if unit := q.unit(); unit != "" {
			fmt.Fprintf(&out, "  - {name: %s, h: %s, unit: %s}\n", q.name, q.name, quote(unit))
		} else {
			fmt.Fprintf(&out, "  - {name: %s, h: %s}\n", q.name, q.name)
		}
	}
	return out.Bytes()
}

func (p *Plan) writeModel(out *bytes.Buffer) {
	var states, means, variances []string
	for _, q := range p.quantities {
		mean, variance := q.prior()
		states, means, variances = append(states, q.name), append(means, short(mean, 6)), append(variances, short(variance, 2))
	}
	fmt.Fprintf(out, "\nmodel:\n  states: &states [%s]\n", strings.Join(states, ", "))
	fmt.Fprintf(out, "  f: *states   # each is a random walk: its next value is this one, plus noise\n")
	fmt.Fprintf(out, "  Q: auto   # auto is learned from the readings\n")
	fmt.Fprintf(out, "  x0: [%s]   # the medians of what was heard\n", strings.Join(means, ", "))
	fmt.Fprintf(out, "  P0: [%s]   # their variances, which are wide so that the first readings decide\n", strings.Join(variances, ", "))
}

// writeLinks keeps every node within two hops of every other, also when any one has stopped.
func (p *Plan) writeLinks(out *bytes.Buffer) {
	const mostFullyLinked, hubs = 8, 2
	sensors := p.sensors()
	if len(sensors) <= mostFullyLinked {
		fmt.Fprintf(out, "\nlinks: full   # every node hears every other\n")
		return
	}
	fmt.Fprintf(out, "\nlinks:   # two nodes pass on the readings of all the others\n")
	for i, hub := range sensors[:hubs] {
		for _, s := range sensors[i+1:] {
			fmt.Fprintf(out, "  - [%s, %s]\n", quote(hub.ID), quote(s.ID))
		}
	}
}

// short rounds to so many digits, and spells the result with no needless exponent.
func short(x float64, digits int) string {
	return strconv.FormatFloat(spelling.Round(x, digits), 'g', -1, 64)
}
