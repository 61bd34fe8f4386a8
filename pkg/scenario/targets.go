package scenario

import (
	"fmt"
	"time"

	"go.yaml.in/yaml/v3"
)

const (
	defaultForget = 5 * time.Minute
	maxSimulated  = 2000 // which leaves room for those that have gone and are not yet forgotten
)

func (p *parser) readTargets(v, forget value) (err error) {
	if !v.given() {
		if forget.given() {
			return forget.errorf("is given, but the file has no targets").fix("add targets: auto, or remove it")
		}
		return nil
	}
	p.Targets = &Targets{Forget: defaultForget}
	if !isAuto(v.text()) && (!v.is(yaml.SequenceNode) || len(v.items()) == 0) {
		return v.isNot("auto, or a list of names such as [cart1, cart2]")
	}
	listed := map[string]bool{}
	for _, item := range v.items() {
		name, err := item.label()
		if err != nil {
			return err
		}
		if listed[name] {
			return item.errorf("has the duplicate name %s", quote(name)).fix("list each target once")
		}
		p.Targets.Names, listed[name] = append(p.Targets.Names, name), true
	}
	if forget.given() {
		p.Targets.Forget, err = forget.positiveDuration()
	}
	return err
}

func (p *parser) readSimulatedTargets(v value) error {
	switch {
	case !v.given():
		return nil
	case p.Targets == nil:
		return v.errorf("is given, but the file has no targets").fix("add targets: auto at the top level")
	case p.Targets.Names != nil:
		return v.errorf("is given beside a list of targets").fix("remove it: a simulation has all that are listed")
	}
	number, err := p.numberIf(v, wholeUpTo(maxSimulated), fmt.Sprintf("a whole number from 1 to %d", maxSimulated))
	p.Targets.Simulated = int(number)
	return err
}
