package scenario

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/model/formula"
	"github.com/kalmesh/kalmesh/internal/num/control"
)

func (p *parser) readModel(model section, inputs value) error {
	if err := p.readStates(model.get("states")); err != nil {
		return err
	}
	if err := p.readStepAndConstants(model); err != nil {
		return err
	}
	read := p.readMatrices
	if model.get("f").given() {
		read = p.countFormulas
	}
	if err := read(model); err != nil {
		return err
	}
	if err := p.readNames(model, inputs); err != nil {
		return err
	}
	if err := p.readNoiseAndPrior(model); err != nil {
		return err
	}
	return p.readMotion(model)
}

func (p *parser) readNoiseAndPrior(model section) error {
	q, err := model.require("Q", "the covariance of the process noise, or auto to learn it")
	if err != nil {
		return err
	}
	m, n := &p.Network.Model, len(p.States)
	g, auto, err := p.noiseGrid(q, n)
	if err != nil {
		return err
	}
	if m.Q, err = g.covariance(q, n, "state"); err != nil {
		return err
	}
	p.plant.q, p.plant.typedQ, p.plant.auto = m.Q, m.Q, auto
	if !g.isDiagonal(n) {
		p.plant.typedQ = g.dense()
	}
	if m.X0, err = p.vector(model.get("x0"), n, "state"); err != nil {
		return err
	}
	m.P0 = diagonal(slices.Repeat([]float64{1}, n))
	if p0 := model.get("P0"); p0.given() {
		m.P0, err = p.covariance(p0, n, "state")
	}
	return err
}

func (p *parser) readStates(v value) error {
	if !v.given() {
		return nil
	}
	items := v.items()
	if len(items) == 0 {
		return v.isNot("a list of names such as [x, vx]")
	}
	if len(items) > maxStates {
		return tooManyStates(v, len(items))
	}
	for _, item := range items {
		name, err := item.label()
		if err != nil {
			return err
		}
		if slices.Contains(p.States, name) {
			return item.errorf("has the duplicate name %s", quote(name)).fix("give each state its own")
		}
		p.States = append(p.States, name)
	}
	return nil
}

func tooManyStates(v value, n int) *Error {
	return v.errorf("has %d states, over the limit of %d", n, maxStates).fix("reduce the model or split it")
}

// countFormulas settles the number of states by f, which is compiled once the
// prior is known.
func (p *parser) countFormulas(model section) error {
	for _, key := range []string{"A", "B"} {
		if v := model.get(key); v.given() {
			return v.errorf("is given beside f").fix("keep A and B, or write the whole step in f, with the inputs as u1, u2, …")
		}
	}
	items, err := model.get("f").formulas(maxStates)
	if err != nil {
		return err
	}
	if p.States != nil && len(p.States) != len(items) {
		return model.get("f").errorf("has %s for %s", spelling.Count(len(items), "formula"), spelling.Count(len(p.States), "state")).
			fix("give a list with one formula per state, each in quotes")
	}
	p.nameStates(len(items))
	return nil
}

// nameStates gives the states their default names, if they have none.
func (p *parser) nameStates(n int) {
	for i := len(p.States); i < n; i++ {
		p.States = append(p.States, fmt.Sprintf("x%d", i+1))
	}
}

// readMatrices reads A, which settles the number of states, and B.
func (p *parser) readMatrices(model section) error {
	v, err := model.require("A", "the matrix that takes the state from one tick to the next, or f with its formulas")
	if err != nil {
		return err
	}
	if rows := v.items(); len(rows) > maxStates && rows[0].is(yaml.SequenceNode) {
		return tooManyStates(v, len(rows))
	}
	g, err := p.grid(v)
	switch {
	case err != nil:
		return err
	case g.rows != g.cols:
		return g.misfit(v, "make it square, as in [[1, 0.1], [0, 1]]")
	case g.rows > maxStates:
		return tooManyStates(v, g.rows)
	case p.States != nil && len(p.States) != g.rows:
		return model.get("states").errorf("has %s but A is %d×%[2]d", spelling.Count(len(p.States), "name"), g.rows).
			fix("give one name per row of A")
	}
	p.nameStates(g.rows)
	p.Network.A = g.dense()
	return p.readInput(model.get("B"))
}

func (p *parser) readInput(v value) error {
	if !v.given() {
		return nil
	}
	g, err := p.grid(v)
	if err != nil {
		return err
	}
	n := len(p.States)
	if g.isVector(n) {
		g.rows, g.cols = n, 1
	}
	if g.rows != n {
		return g.misfit(v, "give it %s (one per state), with a column per input", spelling.Count(n, "row"))
	}
	if g.cols > maxStates {
		return v.errorf("has %d inputs, over the limit of %d", g.cols, maxStates).fix("combine some of them")
	}
	p.Network.B, p.inputs = g.dense(), g.cols
	return nil
}

// longestStep is about the longest that a time.Duration holds, in nanoseconds.
const longestStep = 9e18

// readStep reads whether the model is continuous, and the seconds in a tick. They
// are 0 in lock-step with no dt.
func (p *parser) readStep(model section) (continuous bool, dt float64, err error) {
	flag, step := model.get("continuous"), model.get("dt")
	if continuous, err = flag.boolean(); err != nil {
		return false, 0, err
	}
	switch {
	case step.given() && !flag.given() && !model.get("f").given():
		return false, 0, step.errorf("applies only to a continuous-time model, or one with f").
			fix("add continuous: true, or remove dt if A is already discrete")
	case step.given():
		dt, err = p.seconds(step)
		p.Step = time.Duration(min(math.Round(dt*float64(time.Second)), longestStep))
		return continuous, dt, err
	case continuous && p.Period == 0:
		return false, 0, flag.errorf("needs a time step, and the period is 0").fix("add dt, in seconds")
	}
	return continuous, p.Period.Seconds(), nil
}

var stepName = regexp.MustCompile(`(^|[^\pL\d_])dt($|[^\pL\d_])`)

func usesStep(f value) bool { return stepName.MatchString(f.text()) }

// readStepAndConstants comes first, since any number may be written in terms of them.
func (p *parser) readStepAndConstants(model section) error {
	definitions, err := model.get("constants").definitions(constantKeys, constantsExample)
	if err != nil {
		return err
	}
	p.scope = formula.NewScope(nil).WithParts(definitions.texts())
	continuous, dt, err := p.readStep(model)
	if err != nil {
		return err
	}
	p.plant.continuous, p.plant.dt, p.Continuous = continuous, dt, continuous
	p.constants = map[string]float64{}
	if dt > 0 {
		p.constants["dt"] = dt
	}
	p.scope = formula.NewScope(nil).With(p.constants)
	own, err := p.readConstants(model.get("constants"))
	maps.Copy(p.constants, own)
	return err
}

// readMotion reads f, and leaves the model to be finished.
func (p *parser) readMotion(model section) (err error) {
	dynamics := model.get("A")
	var f *formula.Function
	if !dynamics.given() {
		dynamics = model.get("f")
		if f, err = p.readF(dynamics); err != nil {
			return err
		}
	}
	p.Continuous = p.Continuous || slices.ContainsFunc(model.get("f").oneOrMany(), usesStep)
	p.plant.a, p.plant.b = p.Network.A, p.Network.B
	p.finishModel = func() error {
		if err := p.discretize(dynamics, f, p.plant.continuous, p.plant.dt); err != nil {
			return err
		}
		p.widenB()
		return nil
	}
	return nil
}

// discretize makes the model that of one tick. Its dynamics are f, unless that is nil.
func (p *parser) discretize(dynamics value, f *formula.Function, continuous bool, dt float64) (err error) {
	m := &p.Network.Model
	if continuous {
		if m.A, m.B, m.Q, err = control.Discretize(m.A, m.B, m.Q, dt); err != nil {
			return dynamics.errorf("cannot be discretised at dt = %g: %v", dt, err).fix("check its units, or use a shorter dt")
		}
	}
	if f == nil {
		return nil
	}
	if continuous {
		f = f.Integrated(dt)
	}
	var defined bool
	m.A, m.B, defined = f.Linearize(m.X0, m.P0)
	if !defined {
		return dynamics.errorf("gives no next state from x0, or from anywhere near it").
			fix("check x0; a continuous model that is very stiff needs a shorter dt")
	}
	m.F = f
	return nil
}

// seconds reads a positive time, with or without a unit.
func (p *parser) seconds(v value) (float64, error) {
	if _, notBare := p.evaluate(v.text()); notBare == nil || !v.is(yaml.ScalarNode) {
		return p.numberIf(v, positive, "a positive number of seconds")
	}
	d, err := v.duration()
	if err == nil && d == 0 {
		err = v.isNot("a positive number of seconds")
	}
	return d.Seconds(), err
}
