package scenario

import (
	"time"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
)

const defaultPeriod = 100 * time.Millisecond

// parser fills in a Scenario, one section of the file after another.
type parser struct {
	Scenario
	tables    map[string]grid    // matrix files already read, by path
	numbers   int                // read so far, counted against maxExpanded
	constants map[string]float64 // the model's, and dt
	inputs    int                // the number of the last input that a formula or B uses
	// finishModel can take a second, so it runs after the rest of the file has been checked.
	finishModel func() error
}

// Parse reads a scenario from the bytes of a YAML or JSON file. The source is
// the file's path: errors name it, the default name comes from it, and matrix
// files are read from the disk relative to it.
func Parse(data []byte, source string) (*Scenario, error) {
	p := parser{Scenario: Scenario{Source: source}, tables: map[string]grid{}}
	if err := p.parse(data); err != nil {
		return nil, inFile(source, err)
	}
	s := p.Scenario
	return &s, nil
}

func (p *parser) parse(data []byte) error {
	root, failure := yamldoc.Parse(data, "a scenario needs at least a model with A and Q")
	if failure != nil {
		return (*Error)(failure)
	}
	file, err := newValue(root, "").section(fileKeys)
	if err != nil {
		return err
	}
	if !file.get("model").given() {
		return errorAt(0, "the file has no model").fix("add one, such as model: {A: [[1]], Q: 0.01}")
	}
	model, err := file.get("model").section(modelKeys)
	if err != nil {
		return err
	}
	for _, step := range []func() error{
		func() error { return p.readName(file.get("name")) },
		func() error { return p.readPeriod(file.get("period")) },
		func() error { return p.readClock(file.get("clock")) },
		func() (err error) { p.JSONStream, err = file.get("json_stream").boolean(); return err },
		func() error { return p.readTargets(file.get("targets"), file.get("forget")) },
		func() error { return p.readModel(model, file.get("inputs")) },
		func() error { return p.readSensors(file.get("sensors"), model.get("R")) },
		func() error { return p.countInputs(file.get("inputs"), model.get("B")) },
		func() error { return p.readAngles(model.get("angles")) },
		func() error { return p.readLinks(file.get("links")) },
		func() error { return p.readOutputs(file.get("outputs")) },
		func() error { return p.readEstimator(file.get("estimator")) },
		func() error { return p.readPlant(file.get("plant")) },
		func() error { return p.checkConnected(file.get("links")) },
		func() error { return p.finishModel() },
		p.markUnknown,
		func() error { return p.checkDetectable(file.get("sensors")) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) readName(v value) (err error) {
	p.Name = nameFromPath(p.Source)
	if v.given() {
		p.Name, err = v.id(checkID)
	}
	return err
}

func (p *parser) readPeriod(v value) (err error) {
	p.Period = defaultPeriod
	if v.given() {
		p.Period, err = v.duration()
		p.Step = p.Period
	}
	return err
}

func (p *parser) readClock(v value) (err error) {
	p.Clock, err = oneOf(v, ClockAuto, ClockCounter, ClockWall)
	if p.Clock == ClockWall && p.Period == 0 {
		return v.errorf("is wall, which counts periods, and the period is 0").fix("give a period such as 1s")
	}
	return err
}

func (p *parser) readPlant(v value) error {
	plant, err := v.section(plantKeys)
	if err != nil {
		return err
	}
	if err := p.readSimulatedTargets(plant.get("targets")); err != nil {
		return err
	}
	feedback := plant.get("feedback")
	if !feedback.given() {
		return nil
	}
	inputs := p.scope.Inputs
	if inputs == 0 {
		return feedback.errorf("has no input to drive").fix("add model.B or a u in model.f, or remove the feedback")
	}
	g, err := p.grid(feedback)
	if err != nil {
		return err
	}
	if g.rows != inputs || g.cols != len(p.States) {
		return g.misfit(feedback, "give it %s (one per column of B) of %s (one per state)",
			spelling.Count(inputs, "row"), spelling.Count(len(p.States), "number"))
	}
	p.Feedback = g.dense()
	return nil
}
