package scenario

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
)

// value is one value in the file, with the name that errors call it by.
type value struct {
	node *yaml.Node // nil if absent; never an alias
	name string
}

func newValue(node *yaml.Node, name string) value { return value{yamldoc.Resolve(node), name} }

func (v value) given() bool { return yamldoc.Given(v.node) }

func (v value) is(kind yaml.Kind) bool { return v.node != nil && v.node.Kind == kind }

func (v value) line() int {
	if v.node == nil {
		return 0
	}
	return v.node.Line
}

// errorf starts a sentence with the value's name.
func (v value) errorf(format string, args ...any) *Error {
	name := v.name
	if name == "" {
		name = "the file"
	}
	return errorAt(v.line(), "%s %s", name, fmt.Sprintf(format, args...))
}

// blame gives an error about some text the name and line of the value that holds it.
func (v value) blame(err *Error) *Error {
	err.Line, err.Cause = v.line(), v.name+": "+err.Cause
	return err
}

func (v value) isNot(want string) *Error {
	switch {
	case v.is(yaml.MappingNode):
		return v.errorf("is a set of keys").fix("write %s", want)
	case v.is(yaml.SequenceNode):
		return v.errorf("is a list of %s", spelling.Count(len(v.node.Content), "item")).fix("write %s", want)
	case !v.given():
		return v.errorf("is empty").fix("write %s", want)
	}
	return v.errorf("is %s", quote(v.text())).fix("write %s", want)
}

func (v value) text() string { return yamldoc.Text(v.node) }

// items returns a list's items under the list's own name.
func (v value) items() []value {
	nodes, isList := yamldoc.Items(v.node)
	if !isList {
		return nil
	}
	items := make([]value, len(nodes))
	for i, node := range nodes {
		items[i] = value{node, v.name}
	}
	return items
}

// oneOrMany returns a list's items, or else the value itself, if it is given.
func (v value) oneOrMany() []value {
	if v.given() && !v.is(yaml.SequenceNode) {
		return []value{v}
	}
	return v.items()
}

// label reads text that is shown to people.
func (v value) label() (string, error) {
	text := v.text()
	if text == "" || utf8.RuneCountInString(text) > maxNameLength || strings.ContainsFunc(text, unicode.IsControl) {
		return "", v.isNot(fmt.Sprintf("each name as 1 to %d printable characters", maxNameLength))
	}
	return text, nil
}

func (v value) id(check func(string) *Error) (string, error) {
	if !v.is(yaml.ScalarNode) {
		return "", v.isNot("one word")
	}
	if err := check(v.text()); err != nil {
		return "", v.blame(err)
	}
	return v.text(), nil
}

func (v value) boolean() (bool, error) {
	switch word := strings.ToLower(v.text()); {
	case word == "true" || word == "yes" || word == "on":
		return true, nil
	case word == "false" || word == "no" || word == "off" || !v.given():
		return false, nil
	}
	return false, v.isNot("true or false")
}

// oneOf reads one of the choices, of which the first is the default.
func oneOf[T ~string](v value, choices ...T) (T, error) {
	if !v.given() {
		return choices[0], nil
	}
	if word := T(strings.ToLower(v.text())); slices.Contains(choices, word) {
		return word, nil
	}
	words := make([]string, len(choices))
	for i, choice := range choices {
		words[i] = string(choice)
	}
	return "", v.isNot("").fix("%s", spelling.Suggest(v.text(), words))
}

// eachRow returns a value for each of a sensor's rows, from one for all or from a list.
func (v value) eachRow(rows int, want string) ([]value, error) {
	if !v.is(yaml.SequenceNode) {
		return slices.Repeat([]value{v}, rows), nil
	}
	items := v.items()
	if len(items) != rows {
		return nil, v.errorf("has %s but the sensor has %s", spelling.Count(len(items), "item"), spelling.Count(rows, "row")).
			fix("give %s for each row", want)
	}
	return items, nil
}
