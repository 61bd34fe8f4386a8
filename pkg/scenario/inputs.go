package scenario

import (
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/model/formula"
)

// readInputs reads the names and sources of u1, u2, …, and puts them in scope. Without
// the list, the formulas say how many inputs there are, by those that they use.
func (p *parser) readInputs(list value, taken func(name string) bool) error {
	if list.given() && !list.is(yaml.SequenceNode) {
		return list.isNot(`a list, with a line such as "- {name: speed, source: {topic: robot/odom, field: v}}" for each input`)
	}
	items := list.items()
	if len(items) == 0 {
		p.scope.Inputs = maxStates
		return nil
	}
	if len(items) > maxStates {
		return list.errorf("has %d inputs, over the limit of %d", len(items), maxStates).fix("combine some of them")
	}
	var names []string
	for i, item := range items {
		item.name = fmt.Sprintf("input %d", i+1)
		input, err := p.readNamedInput(item)
		if err != nil {
			return err
		}
		if taken(input.Name) || slices.Contains(names, input.Name) {
			return item.errorf("has the name %s, which is already in use", quote(input.Name)).
				fix("give each input, state, constant and part under let its own")
		}
		p.Inputs, names = append(p.Inputs, input), append(names, input.Name)
	}
	p.scope = p.scope.WithInputs(names)
	return nil
}

// readNamedInput reads an input's keys, or its name alone.
func (p *parser) readNamedInput(item value) (input Input, err error) {
	entry := section{item, map[string]*yaml.Node{"name": item.node}}
	if !item.is(yaml.ScalarNode) {
		if entry, err = item.section(inputKeys); err != nil {
			return input, err
		}
	}
	name, err := entry.require("name", "what formulas and logs call it")
	if err != nil {
		return input, err
	}
	if input.Name = name.text(); !formula.IsName(input.Name) || len(input.Name) > maxNameLength {
		return input, name.isNot(fmt.Sprintf("a name of up to %d letters, digits and _, which starts with a letter", maxNameLength))
	}
	entry.name = "input " + input.Name
	if v := entry.get("source"); v.given() {
		source, err := p.readSource(v, "input", 1)
		if err != nil {
			return input, err
		}
		input.Source = &source
	}
	input.Sum, err = entry.get("sum").boolean()
	return input, err
}

// countInputs settles how many inputs there are, once the model and the sensors are read.
func (p *parser) countInputs(list, b value) error {
	if p.Inputs == nil {
		p.scope.Inputs = p.inputs
		return nil
	}
	if b.given() && p.inputs != len(p.Inputs) {
		return list.errorf("has %s but B has %s", spelling.Count(len(p.Inputs), "name"), spelling.Count(p.Network.Inputs(), "column")).
			fix("give B a column for each input")
	}
	return nil
}

// widenB gives B a column of zeros for each input that does not move the plant, as the
// position of an anchor does not.
func (p *parser) widenB() {
	m := &p.Network.Model
	if m.Inputs() == p.scope.Inputs {
		return
	}
	wide := mat.NewDense(m.States(), p.scope.Inputs, nil)
	if m.B != nil {
		wide.Copy(m.B)
	}
	m.B = wide
}
