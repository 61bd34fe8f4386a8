package scenario

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/formula"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// formulas returns the items of a formula or a list of them.
func (v value) formulas(most int) ([]value, error) {
	items := v.oneOrMany()
	switch {
	case len(items) == 0:
		return nil, v.isNot(`a formula such as "hypot(x, y)", or a list of them`)
	case len(items) > most:
		return nil, v.errorf("has %d formulas, over the limit of %d", len(items), most).fix("split it")
	}
	for i, item := range items {
		if item.text() == "" {
			return nil, item.isNot(`a formula in quotes, such as "hypot(x, y)"`)
		}
		if len(items) > 1 {
			items[i].name = fmt.Sprintf("%s, row %d", v.name, i+1)
		}
	}
	return items, nil
}

func (p *parser) compile(items []value) (*formula.Function, error) {
	f := new(formula.Function)
	for _, item := range items {
		if err := f.Add(item.text(), p.scope); err != nil {
			return nil, errorAt(item.line(), "%s, character %d of %s: %s", item.name, err.Place, quote(item.text()), err.Cause).fix("%s", err.Fix)
		}
	}
	p.inputs = max(p.inputs, f.Inputs())
	return f, nil
}

// linearize returns the derivatives at x0 of f, which was read from v.
func (p *parser) linearize(v value, f *formula.Function) (byState, byInput *mat.Dense, err error) {
	byState, byInput, _ = f.Linearize(p.Network.X0, p.Network.P0)
	offset, _ := f.Affine()
	numbers := slices.Concat(byState.RawMatrix().Data, offset)
	if byInput != nil {
		numbers = append(numbers, byInput.RawMatrix().Data...)
	}
	if slices.ContainsFunc(numbers, func(x float64) bool { return !(math.Abs(x) <= maxMagnitude) }) {
		return nil, nil, v.errorf("has a value or a slope beyond the limit of %g", maxMagnitude).fix("use larger units, or check x0")
	}
	return byState, byInput, p.spend(v, len(numbers))
}

// readH gives a sensor its formulas and their linearisation. If they are linear
// it keeps only the matrix, and returns their constant terms.
func (p *parser) readH(h value, sensor *estimator.Sensor) (offset []float64, err error) {
	items, err := h.formulas(maxSensorRows)
	if err != nil {
		return nil, err
	}
	f, err := p.compile(items)
	if err != nil {
		return nil, err
	}
	if sensor.C, _, err = p.linearize(h, f); err != nil {
		return nil, err
	}
	offset, affine := f.Affine()
	if !affine || f.Inputs() > 0 {
		sensor.H, offset = f, nil
	}
	return offset, nil
}

// readF gives the model its formulas, with their linearisation as A and B. If
// they are linear it keeps only the matrices. Under continuous, all are derivatives.
func (p *parser) readF(v value) (nonlinear *formula.Function, err error) {
	items, err := v.formulas(maxStates)
	if err != nil {
		return nil, err
	}
	f, err := p.compile(items)
	if err != nil {
		return nil, err
	}
	if p.Network.A, p.Network.B, err = p.linearize(v, f); err != nil {
		return nil, err
	}
	// A and B have no place for a constant term, such as gravity's.
	if offset, affine := f.Affine(); affine && !slices.ContainsFunc(offset, func(x float64) bool { return x != 0 }) {
		return nil, nil //nolint:nilnil // the matrices say it all
	}
	return f, nil
}
