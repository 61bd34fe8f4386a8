package payload

import (
	"fmt"
	"math"
	"regexp"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
)

// mixture notices that one source carries the readings of several devices, as rtl_433's
// events do. Its readings then keep jumping, and returning to where they were.
type mixture struct {
	jump   float64 // the least change that noise does not explain
	recent []heard // the newest is last
	// named counts the jumps back to an earlier value on which a device's id also went back.
	// alternating counts the jumps in a row that went back to the reading before the last.
	named, alternating int
	found              bool
}

type heard struct {
	value float64
	data  []byte
}

// namesDevice matches the fields by which gateways tell their devices apart.
var namesDevice = regexp.MustCompile(`(?i)(id|channel|model|device|sensor|node|name|mac|addr|address|serial|eui)$`)

// observe takes a message and its first value. It returns a warning when it is first sure of a
// mixture.
func (m *mixture) observe(value float64, data []byte) (warning string) {
	const remembered, provenByName, provenByPattern = 8, 3, 8
	if m.found || m.jump == 0 || math.IsNaN(value) {
		return ""
	}
	defer func() {
		var spare []byte
		if len(m.recent) == remembered {
			spare = m.recent[0].data
			m.recent = slices.Delete(m.recent, 0, 1)
		}
		m.recent = append(m.recent, heard{value, append(spare[:0], data...)})
	}()
	last, earlier := len(m.recent)-1, m.returnsTo(value)
	if earlier < 0 || earlier != last-1 {
		m.alternating = 0
	} else {
		m.alternating++
	}
	if earlier < 0 {
		return ""
	}
	if field, other := returningName(data, m.recent[last].data, m.recent[earlier].data); other != nil {
		m.named++
		if m.found = m.named >= provenByName; m.found {
			return fmt.Sprintf("the field %s is now %s and now %s, with readings of %g and %g; add where to the source, to pick one device by that field",
				sample.Quote(field.Path), sample.Quote(field.Value.Text()), sample.Quote(other.Text()), value, m.recent[last].value)
		}
	}
	if m.found = m.alternating >= provenByPattern; m.found {
		return fmt.Sprintf("the readings alternate between about %g and %g; add where to the source, or give each device a topic of its own", value, m.recent[last].value)
	}
	return ""
}

// returnsTo finds the newest earlier reading that a value has jumped back to, or gives −1.
func (m *mixture) returnsTo(value float64) int {
	const nearer = 4 // times, than to the last reading
	last := len(m.recent) - 1
	if last < 1 || math.Abs(value-m.recent[last].value) < m.jump {
		return -1
	}
	for i := last - 1; i >= 0; i-- {
		if nearer*math.Abs(value-m.recent[i].value) < math.Abs(value-m.recent[last].value) {
			return i
		}
	}
	return -1
}

// returningName finds a field that names a device and has the same value in data and earlier,
// but another in between. It returns the field and that other value, which is nil if there is
// none.
func returningName(data, between, earlier []byte) (Field, sample.Value) {
	fields, _ := NewDocument(data).Fields() // each has given a reading, so it parses
	second, first := NewDocument(between), NewDocument(earlier)
	for _, field := range fields {
		if !namesDevice.MatchString(field.Path) {
			continue
		}
		same, _ := first.Find(field.Path)
		if other, _ := second.Find(field.Path); other != nil && slices.Equal(same, field.Value) && !slices.Equal(other, field.Value) {
			return field, other
		}
	}
	return Field{}, nil
}
