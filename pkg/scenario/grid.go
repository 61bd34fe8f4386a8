package scenario

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/number"
	"github.com/kalmesh/kalmesh/internal/files/spelling"
)

const matrixForms = `a list of rows such as [[1, 0], [0, 1]], "[1 0; 0 1]", or the name of a CSV file`

// grid is a rectangle of numbers, before its key says what shape it needs.
// A flat list is one row.
type grid struct {
	rows, cols int
	data       []float64
	bare       bool // one number with no brackets
	commas     bool // some comma in it could be a decimal one
	// read gives the value of a cell. If it is nil, only plain numbers are taken.
	read func(cell string) (float64, *Error)
}

func (g grid) isVector(n int) bool { return len(g.data) == n && (g.rows == 1 || g.cols == 1) }

func (g grid) dense() *mat.Dense { return mat.NewDense(g.rows, g.cols, slices.Clone(g.data)) }

// misfit reports that v, read as g, has the wrong dimensions.
func (g grid) misfit(v value, format string, args ...any) *Error {
	shape := fmt.Sprintf("is %d×%d", g.rows, g.cols)
	if g.rows == 1 {
		shape = "has " + spelling.Count(g.cols, "number")
	}
	return g.hint(v.errorf("has the wrong dimensions: it %s", shape).fix(format, args...))
}

func (g grid) hint(err *Error) *Error {
	if g.commas {
		err.Fix += ", and " + useDecimalPoint
	}
	return err
}

// addRow appends a row of numbers as they were typed.
func (g *grid) addRow(cells []string) *Error {
	if g.read == nil {
		g.read = parseNumber
	}
	for i, cell := range cells {
		x, err := g.read(cell)
		if err != nil {
			return err
		}
		// Nobody pads a number with zeros, so this is the end of 0,05 or 1 000.
		if i > 0 && len(cell) > 1 && cell[0] == '0' && isDigit(cell[1]) {
			return errorAt(0, "%s and %s look like one number cut in two", quote(cells[i-1]), quote(cell)).fix(useDecimalPoint)
		}
		g.data = append(g.data, x)
	}
	if g.rows > 0 && len(cells) != g.cols {
		return g.hint(errorAt(0, "row %d has %s but row 1 has %d", g.rows+1, spelling.Count(len(cells), "number"), g.cols).
			fix("make the rows equally long"))
	}
	g.rows, g.cols = g.rows+1, len(cells)
	return nil
}

// grid reads a number, a list or a matrix, in any of their spellings.
func (p *parser) grid(v value) (grid, error) { return p.gridOf(v, p.evaluate) }

func (p *parser) gridOf(v value, read func(cell string) (float64, *Error)) (g grid, err error) {
	g.read = read
	switch {
	case isMatrixFile(v.text()):
		g, err = p.readMatrixFile(v)
	case v.is(yaml.ScalarNode):
		g.bare = !strings.Contains(v.text(), "[")
		err = g.addScalar(v)
		g.bare = g.bare && len(g.data) == 1
	case v.is(yaml.SequenceNode):
		err = g.addList(v)
	default:
		err = v.isNot(matrixForms)
	}
	if err != nil {
		return g, err
	}
	if len(g.data) == 0 {
		return g, v.errorf("has no numbers").fix("fill it in or leave it out")
	}
	return g, p.spend(v, len(g.data))
}

// spend adds the numbers in v to the file's total, and fails if that is over the limit.
func (p *parser) spend(v value, numbers int) error {
	p.numbers += numbers
	if p.numbers > maxExpanded {
		return v.errorf("takes the scenario past the limit of %d numbers", maxExpanded).fix("use fewer states or sensors")
	}
	return nil
}

// addList reads a flat list, or a list of rows.
func (g *grid) addList(v value) error {
	items := v.items()
	isRow := func(item value) bool {
		// In a block list, "- 1 0" is a row as well.
		cells, _ := splitRow(item.text())
		return item.is(yaml.SequenceNode) || v.node.Style&yaml.FlowStyle == 0 && (len(cells) != 1 && item.text() != "" || strings.Contains(item.text(), "["))
	}
	if !slices.ContainsFunc(items, isRow) {
		return g.addFlatList(v)
	}
	for _, item := range items {
		add := g.addFlatList
		if !item.is(yaml.SequenceNode) {
			add = g.addScalar
		}
		if err := add(item); err != nil {
			return err
		}
	}
	return nil
}

func (g *grid) addFlatList(v value) error {
	items := v.items()
	cells := make([]string, len(items))
	var typed strings.Builder
	for i, item := range items {
		if !item.is(yaml.ScalarNode) {
			return item.errorf("has something other than a number in a row").fix("write %s", matrixForms)
		}
		cells[i] = item.text()
		if i > 0 && touches(items[i-1].node, item.node) {
			typed.WriteString(",")
		} else if i > 0 {
			typed.WriteString(", ")
		}
		typed.WriteString(cells[i])
	}
	var err *Error
	// YAML sees an unquoted [1 0; 0 1] as a list of words, and cuts hypot(3, 4) in two.
	if slices.ContainsFunc(cells, func(cell string) bool { return strings.ContainsAny(cell, " \t\n;(") }) {
		err = g.addText(typed.String())
	} else {
		g.commas = g.commas || hasTightComma(typed.String())
		err = g.addRow(cells)
	}
	if err != nil {
		return v.blame(err)
	}
	return nil
}

// touches reports whether only a comma stands between two items of a list.
func touches(a, b *yaml.Node) bool {
	return a.Line == b.Line && b.Column == a.Column+len([]rune(a.Value))+1
}

// hasTightComma finds a comma between two digits.
func hasTightComma(text string) bool {
	for i := 1; i+1 < len(text); i++ {
		if text[i] == ',' && isDigit(text[i-1]) && isDigit(text[i+1]) {
			return true
		}
	}
	return false
}

func (g *grid) addScalar(v value) error {
	if !v.is(yaml.ScalarNode) {
		return v.isNot(matrixForms)
	}
	text := v.text()
	var err *Error
	if text == "" || number.HasComma(text) {
		_, err = parseNumber(text) // refuses both, with the reason
	} else {
		err = g.addText(text)
	}
	if err != nil {
		return v.blame(err)
	}
	return nil
}

// vector reads n numbers, or one that stands for them all. Absent, it is zero.
func (p *parser) vector(v value, n int, per string) ([]float64, error) {
	if !v.given() {
		return make([]float64, n), nil
	}
	g, err := p.grid(v)
	switch {
	case err != nil:
		return nil, err
	case g.bare:
		return slices.Repeat(g.data, n), nil
	case !g.isVector(n):
		return nil, g.misfit(v, "give one number, or a list of %d (one per %s)", n, per)
	}
	return slices.Clone(g.data), nil
}
