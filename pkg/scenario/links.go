package scenario

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func (p *parser) readLinks(v value) error {
	switch {
	case !v.given():
		return nil
	case v.is(yaml.SequenceNode):
		return p.readLinkList(v)
	case v.is(yaml.MappingNode):
		return p.linkByRadius(v)
	}
	shape, err := oneOf(v, "ring", "path", "full")
	if err != nil {
		return err
	}
	if shape == "full" {
		return p.linkPairs(v, func(int, int) bool { return true })
	}
	n := len(p.Network.Sensors)
	for i := 1; i < n; i++ {
		p.link(i-1, i, 1)
	}
	if shape == "ring" && n > 2 {
		p.link(n-1, 0, 1)
	}
	return nil
}

func (p *parser) link(from, to int, weight float64) {
	p.Network.Links = append(p.Network.Links, estimator.Link{From: from, To: to, Weight: weight})
}

func (p *parser) linkPairs(v value, linked func(i, j int) bool) error {
	for i := range p.Network.Sensors {
		for j := i + 1; j < len(p.Network.Sensors); j++ {
			if linked(i, j) {
				p.link(i, j, 1)
			}
		}
		if len(p.Network.Links) > maxLinks {
			return v.errorf("makes more than the limit of %d links", maxLinks).fix("choose a sparser graph")
		}
	}
	return nil
}

func (p *parser) linkByRadius(v value) error {
	rule, err := v.section(linkKeys)
	if err != nil {
		return err
	}
	given, err := rule.require("radius", "the distance within which sensors are linked")
	if err != nil {
		return err
	}
	radius, err := p.numberIf(given, positive, "a positive distance")
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(p.Positions, func(position []float64) bool { return position == nil }); i >= 0 {
		return given.errorf("needs every sensor's position, and %s has none", p.Network.Sensors[i].ID).fix("add position: [x, y] to it")
	}
	// Sensors exactly one radius apart are linked, whichever way 0.3 − 0.2 rounds.
	reach := radius * (1 + 1e-9)
	return p.linkPairs(v, func(i, j int) bool {
		squared := 0.0
		for k, x := range p.Positions[i] {
			d := (x - p.Positions[j][k]) / reach
			squared += d * d
		}
		return squared <= 1
	})
}

func (p *parser) readLinkList(list value) error {
	index := make(map[string]int, len(p.Network.Sensors))
	for i, sensor := range p.Network.Sensors {
		index[sensor.ID] = i
	}
	weights := map[[2]int]float64{}
	for _, item := range list.items() {
		item.name = "a link"
		l, err := p.readLink(item, index)
		if err != nil {
			return err
		}
		pair := [2]int{min(l.From, l.To), max(l.From, l.To)}
		if earlier, twice := weights[pair]; !twice {
			weights[pair] = l.Weight
			p.link(l.From, l.To, l.Weight)
		} else if earlier != l.Weight {
			return item.errorf("is listed twice, with the weights %g and %g", earlier, l.Weight).fix("keep one: a link runs both ways")
		}
	}
	return nil
}

func (p *parser) readLink(item value, index map[string]int) (l estimator.Link, err error) {
	parts := item.items()
	if len(parts) != 2 && len(parts) != 3 {
		return l, item.isNot("[s1, s2], or [s1, s2, 0.5] with a weight")
	}
	var ends [2]int
	for i, end := range parts[:2] {
		var known bool
		if ends[i], known = index[end.text()]; !known {
			return l, p.unknownSensor(end)
		}
	}
	if ends[0] == ends[1] {
		return l, item.errorf("joins %s to itself", parts[0].text()).fix("remove it")
	}
	l = estimator.Link{From: ends[0], To: ends[1], Weight: 1}
	if len(parts) == 3 {
		parts[2].name = "a link's weight"
		l.Weight, err = p.numberIf(parts[2], positive, "a positive number, and list each pair of sensors as its own link")
	}
	return l, err
}

func (p *parser) unknownSensor(end value) *Error {
	if !end.is(yaml.ScalarNode) {
		return end.isNot("[s1, s2], with two ids")
	}
	err := end.errorf("names the unknown sensor %s", quote(end.text()))
	if len(p.Network.Sensors) == 0 {
		return err.fix("list it under sensors, or remove the links")
	}
	ids := make([]string, len(p.Network.Sensors))
	for i, sensor := range p.Network.Sensors {
		ids[i] = sensor.ID
	}
	return err.fix("add it under sensors, or %s", spelling.Suggest(end.text(), ids))
}
