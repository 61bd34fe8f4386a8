package scenario

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/model/formula"
)

const (
	constantsExample = "names with their numbers, as in {ax: 3, ay: 4}"
	partsExample     = `names with their formulas, as in {c: "cos(yaw)"}`
)

// definitions reads a mapping whose keys are names for formulas. Absent, it is empty.
func (v value) definitions(keys keySet, example string) (section, error) {
	if v.given() && !v.is(yaml.MappingNode) {
		return section{}, v.isNot(example)
	}
	if v.given() && len(v.node.Content) > 2*maxConstants {
		return section{}, v.errorf("has more than the limit of %d names", maxConstants).fix("keep those that the formulas use")
	}
	return v.section(keys)
}

func (s section) texts() map[string]string {
	texts := make(map[string]string, len(s.fields))
	for key := range s.fields {
		texts[key] = s.get(key).text()
	}
	return texts
}

// readConstants reads names for numbers. Each may be written in terms of the others.
func (p *parser) readConstants(v value) (map[string]float64, error) {
	entries, err := v.definitions(constantKeys, constantsExample)
	if err != nil {
		return nil, err
	}
	if err := p.checkNotStates(entries); err != nil {
		return nil, err
	}
	outer := p.scope
	defer func() { p.scope = outer }()
	p.scope = outer.WithParts(entries.texts())
	constants := map[string]float64{}
	for _, name := range entries.keys() {
		if constants[name], err = p.number(entries.get(name)); err != nil {
			return nil, err
		}
	}
	return constants, nil
}

func (p *parser) checkNotStates(entries section) error {
	for _, name := range entries.keys() {
		if slices.Contains(p.States, name) {
			return entries.get(name).errorf("has the name of a state").fix("rename one of them")
		}
	}
	return nil
}

// enterConstants puts a sensor's or an output's own constants in scope, until restore is
// called.
func (p *parser) enterConstants(v value) (restore func(), err error) {
	own, err := p.readConstants(v)
	if err != nil {
		return nil, err
	}
	outer := p.scope
	p.scope = outer.With(own)
	return func() { p.scope = outer }, nil
}

// readNames builds the scope of every formula from the states, the constants, the inputs and
// the parts under let. The states must have been read.
func (p *parser) readNames(model section, inputs value) error {
	constants, err := model.get("constants").section(constantKeys)
	if err != nil {
		return err
	}
	parts, err := model.get("let").definitions(partKeys, partsExample)
	if err != nil {
		return err
	}
	for _, entries := range []section{constants, parts} {
		if err := p.checkNotStates(entries); err != nil {
			return err
		}
	}
	for _, name := range parts.keys() {
		part := parts.get(name)
		if part.text() == "" {
			return part.isNot(`a formula in quotes, such as "cos(yaw)"`)
		}
		if constants.get(name).given() {
			return part.errorf("has the name of a constant").fix("rename one of them")
		}
		p.Continuous = p.Continuous || usesStep(part)
	}
	p.scope = formula.NewScope(p.States).With(p.constants).WithParts(parts.texts())
	return p.readInputs(inputs, func(name string) bool {
		_, isConstant := p.constants[name]
		return isConstant || slices.Contains(p.States, name) || parts.get(name).given()
	})
}
