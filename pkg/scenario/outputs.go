package scenario

import (
	"fmt"

	"go.yaml.in/yaml/v3"
)

func (p *parser) readOutputs(list value) error {
	if list.given() && !list.is(yaml.SequenceNode) {
		return list.isNot(`a list, with a line such as "- {name: kitchen, C: [1, 0], unit: °C}" for each output`)
	}
	items := list.items()
	if len(items) > maxRows {
		return list.errorf("has %d outputs, over the limit of %d", len(items), maxRows).fix("keep those that you need")
	}
	lines := map[string]int{}
	for i, item := range items {
		item.name = fmt.Sprintf("output %d", i+1)
		output, err := p.readOutput(item)
		if err != nil {
			return err
		}
		line := list.node.Content[i].Line
		if first, twice := lines[output.Name]; twice {
			return errorAt(line, "duplicate output name %s, first given on line %d", quote(output.Name), first).fix("give each output its own name")
		}
		p.Outputs, lines[output.Name] = append(p.Outputs, output), line
	}
	return nil
}

func (p *parser) readOutput(item value) (output Output, err error) {
	entry, err := item.section(outputKeys)
	if err != nil {
		return output, err
	}
	name, err := entry.require("name", "what tables and charts call it")
	if err != nil {
		return output, err
	}
	if output.Name, err = name.label(); err != nil {
		return output, err
	}
	entry.name = "output " + output.Name
	if unit := entry.get("unit"); unit.given() && (unit.text() != "" || !unit.is(yaml.ScalarNode)) {
		if output.Unit, err = unit.label(); err != nil {
			return output, err
		}
	}
	if !entry.get("C").given() && !entry.get("h").given() {
		return output, entry.errorf("has no C or h").fix("add C, a row with one number per state, or h, a formula")
	}
	restore, err := p.enterConstants(entry.get("constants"))
	if err != nil {
		return output, err
	}
	defer restore()
	row, err := p.readMeasurement("", entry.get)
	if err != nil {
		return output, err
	}
	if row.Rows() != 1 {
		return output, entry.errorf("has %d rows", row.Rows()).fix("an output is one number, so make each row an output of its own")
	}
	output.C, output.H, output.Offset = row.C.RawRowView(0), row.H, row.Offset[0]
	return output, nil
}
