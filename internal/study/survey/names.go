package survey

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/kalmesh/kalmesh/internal/model/messagelog"
)

var (
	// These levels of a topic name the gateway, and say nothing of what is measured.
	genericLevels = strings.Fields("zigbee2mqtt homeassistant esphome tele sensor sensors state status value events rtl_433")
	notInName     = regexp.MustCompile(`[^a-z0-9]+`)
)

func informativeLevels(topic string) []string {
	return slices.DeleteFunc(strings.Split(topic, "/"), func(level string) bool {
		return level == "" || slices.Contains(genericLevels, strings.ToLower(level))
	})
}

// quantityLevel is the level that names a bare value, as temperature does in attic/sensor/temperature/state.
func quantityLevel(topic string) string {
	levels := informativeLevels(topic)
	if len(levels) == 0 {
		return topic
	}
	return levels[len(levels)-1]
}

// identifier makes text into a name that serves as a sensor's id and in a formula.
func identifier(text string) string {
	const longest = 56 // leaves room for a number within an id's 64
	plain := strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(text))
	name := notInName.ReplaceAllString(plain, "_")
	name = cmp.Or(strings.Trim(name[max(0, len(name)-longest):], "_"), "sensor")
	if unicode.IsDigit(rune(name[0])) {
		return "s_" + name
	}
	return name
}

// names hands out names that differ from each other.
type names map[string]int

// newNames starts with the reserved names taken: those of actors, YAML's words and formulas'
// built-ins.
func newNames() names {
	taken := names{}
	for _, name := range strings.Fields("plant observer null true false pi dt u sqrt exp log log10 sin cos tan asin acos atan tanh abs atan2 hypot min max") {
		taken[name] = 1
	}
	return taken
}

func (taken names) claim(wanted string) string {
	name := wanted
	for taken[name] > 0 {
		taken[wanted]++
		name = fmt.Sprintf("%s_%d", wanted, taken[wanted])
	}
	taken[name] = 1
	return name
}

// nameSeries gives each series an id made of its topic, its device and the last key of its
// field. If two would get the same id, they use the field's whole path.
func nameSeries(all []*Series) {
	name := func(s *Series, field string) string {
		parts := informativeLevels(s.Source.Topic)
		for _, condition := range s.Source.Where {
			parts = append(parts, condition.Value)
		}
		return identifier(strings.Join(append(parts, field), " "))
	}
	uses := map[string]int{}
	for _, s := range all {
		uses[name(s, messagelog.Leaf(s.field()))]++
	}
	taken := newNames()
	for _, s := range all {
		if s.ID = name(s, messagelog.Leaf(s.field())); uses[s.ID] > 1 {
			s.ID = name(s, s.field())
		}
		s.ID = taken.claim(s.ID)
	}
}

// Patterns pick fields by their id, topic, path or last key. Case does not count, and * is any text.
type Patterns []string

func (p Patterns) match(texts ...string) bool {
	return slices.ContainsFunc(p, func(pattern string) bool {
		parts := strings.Split(strings.ToLower(strings.TrimSpace(pattern)), "*")
		return slices.ContainsFunc(texts, func(text string) bool { return text != "" && matchParts(parts, strings.ToLower(text)) })
	})
}

// matchParts reports whether text is the parts, in order, with anything between them.
func matchParts(parts []string, text string) bool {
	text, ok := strings.CutPrefix(text, parts[0])
	if len(parts) == 1 {
		return ok && text == ""
	}
	for _, part := range parts[1 : len(parts)-1] {
		var found bool
		_, text, found = strings.Cut(text, part)
		ok = ok && found
	}
	return ok && strings.HasSuffix(text, parts[len(parts)-1])
}

func (p Patterns) picks(s *Series) bool {
	return p.match(s.ID, s.Source.Topic, s.field(), messagelog.Leaf(s.field()))
}
