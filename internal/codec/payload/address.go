package payload

import (
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/codec/topic"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// address is where a device publishes, in the spellings of NATS and of MQTT. The level
// that holds a target's id is a wildcard in each.
type address struct {
	subject string // empty for a topic that no subject can spell, such as one with a space
	filter  string
	levels  []string // of the filter
	target  int      // the level with the id, or −1
}

func addressOf(source scenario.Source) address {
	const placeholder = "{target}"
	a := address{subject: strings.ReplaceAll(source.Subject, placeholder, "*"), filter: strings.ReplaceAll(source.Topic, placeholder, "+")}
	if source.Topic == "" {
		a.filter = strings.ReplaceAll(topic.FromSubject(a.subject), "*", "+")
	}
	a.levels = strings.Split(a.filter, "/")
	a.target = slices.Index(a.levels, "+")
	return a
}

// matches reports whether a message on this topic is for the address.
func (a address) matches(topic string) bool {
	return slices.EqualFunc(a.levels, strings.Split(topic, "/"), func(want, level string) bool { return want == level || want == "+" })
}

// targetIn is the id in the topic or the subject of a message for the address, if it has one.
func (a address) targetIn(msg Message) string {
	if a.target < 0 {
		return ""
	}
	if msg.Topic == "" {
		msg.Topic = topic.FromSubject(msg.Subject)
	}
	if levels := strings.Split(msg.Topic, "/"); a.target < len(levels) {
		return levels[a.target]
	}
	return ""
}

// InputSubjects are those on which a scenario's known inputs come, each once.
func InputSubjects(sc *scenario.Scenario) []string {
	subjects := []string{wire.Subjects(sc.Name).Input()}
	for _, input := range sc.Inputs {
		if input.Source != nil {
			subjects = append(subjects, addressOf(*input.Source).subject)
		}
	}
	return distinct(subjects)
}

// distinct sorts names, and leaves out repeats and the empty one.
func distinct(names []string) []string {
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" })
}
