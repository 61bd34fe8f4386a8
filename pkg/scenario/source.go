package scenario

import (
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/codec/topic"
	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// targetMark stands in a topic or a subject for the level that holds a target's id.
const targetMark = "{target}"

// readSource reads where the device of a sensor or an input, of that many rows, publishes.
func (p *parser) readSource(v value, owner string, rows int) (source Source, err error) {
	entry, err := v.section(sourceKeys)
	if err != nil {
		return source, err
	}
	place, err := readPlace(entry, &source)
	if err != nil {
		return source, err
	}
	fields := entry.get("field")
	if source.Fields, err = fields.fieldPaths(); err != nil {
		return source, err
	}
	if fields.given() && len(source.Fields) != rows {
		return source, fields.errorf("names %s but the %s has %s", spelling.Count(len(source.Fields), "field"), owner, spelling.Count(rows, "row")).
			fix("give one field per row")
	}
	if stamp := entry.get("time"); stamp.given() {
		if source.Time, err = stamp.fieldPath(); err != nil {
			return source, err
		}
	}
	if source.Where, err = readConditions(entry.get("where")); err != nil {
		return source, err
	}
	source.Target, err = p.readTargetField(entry.get("target"), place)
	return source, err
}

// readPlace reads a source's subject or topic, and returns the one that is given.
func readPlace(entry section, source *Source) (value, error) {
	v, mqtt := entry.get("subject"), entry.get("topic")
	switch {
	case v.given() && mqtt.given():
		return v, mqtt.errorf("is given beside a subject").fix("keep one: they are two spellings of the same thing")
	case mqtt.given():
		v = mqtt
	case !v.given():
		return v, entry.errorf("has no subject or topic").fix("add subject: a.b for NATS, or topic: a/b for MQTT")
	}
	name := v.text()
	hasSpace := strings.ContainsFunc(name, unicode.IsSpace)
	switch {
	case v.is(yaml.MappingNode):
		return v, v.isNot("it in quotes, if it starts with " + targetMark)
	case name == "":
		return v, v.isNot("a name such as home.kitchen for NATS or home/kitchen for MQTT")
	case len(name) > maxSubjectLength:
		return v, v.errorf("has %d bytes, over the limit of %d", len(name), maxSubjectLength).fix("shorten it")
	case strings.ContainsFunc(name, unicode.IsControl) || hasSpace && !mqtt.given():
		return v, v.errorf("is %s, and the broker takes no space or control character in it", quote(name)).
			fix("rename the device, as in living_room")
	}
	subject := name
	if mqtt.given() {
		subject, source.Topic = topic.ToSubject(name), name
	}
	tokens := strings.Split(subject, ".")
	switch marks := strings.Count(name, targetMark); {
	case slices.Contains(tokens, "*") || slices.Contains(tokens, ">") || mqtt.given() && strings.ContainsAny(name, "+#"):
		return v, v.errorf("is %s, which has a wildcard", quote(name)).
			fix("name the one place where the device publishes, or write %s where it names a target", targetMark)
	case slices.Contains(tokens, ""):
		return v, v.errorf("is %s, which has an empty part", quote(name)).fix("put one dot between each two words")
	case !mqtt.given() && len(tokens) == 1 && strings.Contains(strings.ReplaceAll(name, "//", ""), "/"):
		return v, v.errorf("is %s, which is spelled as an MQTT topic", quote(name)).fix("write topic in place of subject")
	case marks > 1 || marks == 1 && !slices.Contains(tokens, targetMark):
		return v, v.errorf("is %s", quote(name)).fix("write %s once, as a whole level", targetMark)
	}
	if !hasSpace {
		source.Subject = strings.Replace(subject, targetMark, "*", 1)
	}
	return v, nil
}

// readTargetField reads the field with the target's id, which the topic or subject at
// place may hold instead.
func (p *parser) readTargetField(v, place value) (string, error) {
	const addTargets = "add targets: auto at the top level"
	inPlace := strings.Contains(place.text(), targetMark)
	switch {
	case inPlace && p.Targets == nil:
		return "", place.errorf("has %s, but the file has no targets", targetMark).fix(addTargets)
	case !v.given():
		return "", nil
	case p.Targets == nil:
		return "", v.errorf("is given, but the file has no targets").fix(addTargets)
	case inPlace:
		return "", v.errorf("is given beside %s", targetMark).fix("keep the one that holds the id")
	}
	return v.fieldPath()
}

// readConditions reads the values that the fields of a source's messages must have.
func readConditions(v value) ([]Condition, error) {
	if !v.given() {
		return nil, nil
	}
	if !v.is(yaml.MappingNode) {
		return nil, v.isNot("fields with their values, as in {channel: 2}")
	}
	pairs, failure := yamldoc.Pairs(v.node)
	if failure != nil {
		return nil, (*Error)(failure)
	}
	var conditions []Condition
	for _, pair := range pairs {
		field, err := value{&yaml.Node{Kind: yaml.ScalarNode, Value: pair.Key, Line: pair.Line}, "a key of " + v.name}.fieldPath()
		if err != nil {
			return nil, err
		}
		wanted := newValue(pair.Value, v.name+"."+field)
		if !wanted.given() || !wanted.is(yaml.ScalarNode) {
			return nil, wanted.isNot("one number or word, and a field within a field as a.b")
		}
		conditions = append(conditions, Condition{Field: field, Value: wanted.text()})
	}
	return conditions, nil
}

// readReported reads where a sensor's readings bring their own noise.
func (p *parser) readReported(v value, sensor estimator.Sensor) error {
	if !v.given() {
		return nil
	}
	entry, err := v.section(reportedKeys)
	if err != nil {
		return err
	}
	fields, sd := entry.get("var"), entry.get("sd")
	if fields.given() == sd.given() {
		return v.errorf("needs one of sd and var").fix("name the field or column with each reading's noise, as in {sd: accuracy}")
	}
	if sd.given() {
		fields = sd
	}
	paths, err := fields.fieldPaths()
	if err != nil {
		return err
	}
	if len(paths) != 1 && len(paths) != sensor.Rows() {
		return fields.errorf("names %s but the sensor has %s", spelling.Count(len(paths), "field"), spelling.Count(sensor.Rows(), "row")).
			fix("give one field for all rows, or one per row")
	}
	if p.Reported == nil {
		p.Reported = map[string]Reported{}
	}
	p.Reported[sensor.ID] = Reported{Fields: paths, SD: sd.given()}
	return nil
}

// fieldPath reads the way to a value in a JSON document.
func (v value) fieldPath() (string, error) {
	path := v.text()
	if !v.is(yaml.ScalarNode) || len(path) > maxSubjectLength || strings.ContainsFunc(path, unicode.IsControl) ||
		slices.Contains(strings.Split(path, "."), "") {
		return "", v.isNot("the name of a field, or a path such as BME280.Temperature")
	}
	return path, nil
}

// fieldPaths reads one path, or a list of them.
func (v value) fieldPaths() (paths []string, _ error) {
	for _, item := range v.oneOrMany() {
		path, err := item.fieldPath()
		if err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}
