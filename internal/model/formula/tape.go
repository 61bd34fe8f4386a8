package formula

import "math"

// operation is what one term of a formula computes.
type operation uint8

const (
	opNumber operation = iota
	opState
	opInput

	opNegate
	opSqrt
	opExp
	opLog
	opLog10
	opSin
	opCos
	opTan
	opAsin
	opAcos
	opAtan
	opTanh
	opAbs
	opSquare // the usual power, which needs no logarithm

	opAdd
	opSubtract
	opMultiply
	opDivide
	opPower
	opAtan2
	opHypot
	opMin
	opMax
)

var spellings = [...]string{
	opNegate: "~", opSqrt: "sqrt", opExp: "exp", opLog: "log", opLog10: "log10", opSin: "sin", opCos: "cos", opTan: "tan",
	opAsin: "asin", opAcos: "acos", opAtan: "atan", opTanh: "tanh", opAbs: "abs", opSquare: "²",
	opAdd: "+", opSubtract: "-", opMultiply: "*", opDivide: "/", opPower: "^",
	opAtan2: "atan2", opHypot: "hypot", opMin: "min", opMax: "max",
}

func (op operation) operands() int {
	switch {
	case op < opNegate:
		return 0
	case op < opAdd:
		return 1
	}
	return 2
}

// apply returns the operation's value and its derivatives by a and by b.
func (op operation) apply(a, b float64) (value, byA, byB float64) {
	switch op {
	case opAdd:
		return a + b, 1, 1
	case opSubtract:
		return a - b, 1, -1
	case opMultiply:
		return a * b, b, a
	case opDivide:
		return a / b, 1 / b, -a / b / b
	case opPower:
		return power(a, b)
	case opAtan2:
		r := math.Hypot(a, b)
		return math.Atan2(a, b), b / r / r, -a / r / r
	case opHypot:
		r := math.Hypot(a, b)
		return r, a / r, b / r
	case opMin, opMax:
		if a < b == (op == opMin) && !math.IsNaN(b) || math.IsNaN(a) {
			return a, 1, 0
		}
		return b, 0, 1
	}
	value, byA = op.applyUnary(a)
	return value, byA, 0
}

func (op operation) applyUnary(a float64) (value, slope float64) {
	switch op {
	case opSquare:
		return a * a, 2 * a
	case opSqrt:
		value = math.Sqrt(a)
		return value, 0.5 / value
	case opExp:
		value = math.Exp(a)
		return value, value
	case opLog:
		return math.Log(a), 1 / a
	case opLog10:
		return math.Log10(a), math.Log10E / a
	case opSin:
		return math.Sincos(a)
	case opCos:
		sin, cos := math.Sincos(a)
		return cos, -sin
	case opTan:
		value = math.Tan(a)
		return value, 1 + value*value
	case opAsin:
		return math.Asin(a), 1 / math.Sqrt((1-a)*(1+a))
	case opAcos:
		return math.Acos(a), -1 / math.Sqrt((1-a)*(1+a))
	case opAtan:
		return math.Atan(a), 1 / (1 + a*a)
	case opTanh:
		value = math.Tanh(a)
		return value, 1 - value*value
	case opAbs:
		// One side's slope at 0, since a slope of 0 would hold a filter there for good.
		return math.Abs(a), math.Copysign(1, a)
	}
	return -a, -1
}

func power(base, exponent float64) (value, byBase, byExponent float64) {
	switch {
	case exponent == 0:
		return 1 + 0*base, 0, math.Log(base) // an undefined base stays undefined
	case base == 0:
		return math.Pow(0, exponent), exponent * math.Pow(0, exponent-1), 0
	}
	value = math.Pow(base, exponent)
	return value, exponent * math.Pow(base, exponent-1), value * math.Log(base)
}

// term is one step of a tape. Its last operand is the term before it.
type term struct {
	op     operation
	index  int // of the state or the input, or else of the first operand's term
	number float64
}

// tape is one formula in postfix order. Parts that are constant are folded.
type tape []term

// cell is a term's value and its derivatives: by its operands, and the formula's by it.
type cell struct{ value, byFirst, byLast, adjoint float64 }

// shortTape covers most formulas, which then need not clear maxTerms cells.
const shortTape = 32

// eval returns the formula's value, or NaN. It fills in the gradient, which has
// no entries, one per state, or one per state and then one per input.
func (t tape) eval(gradient, x, u []float64) float64 {
	if len(t) <= shortTape {
		var cells [shortTape]cell
		return t.evalIn(cells[:len(t)], gradient, x, u)
	}
	var cells [maxTerms]cell
	return t.evalIn(cells[:len(t)], gradient, x, u)
}

func (t tape) evalIn(cells []cell, gradient, x, u []float64) float64 {
	for i, term := range t {
		switch c := &cells[i]; term.op {
		case opNumber:
			c.value = term.number
		case opState:
			c.value = x[term.index]
		case opInput:
			if term.index < len(u) {
				c.value = u[term.index]
			}
		default:
			c.value, c.byFirst, c.byLast = term.op.apply(cells[term.index].value, cells[i-1].value)
		}
	}
	value := finiteOrNaN(cells[len(t)-1].value)
	if len(gradient) > 0 {
		t.differentiate(cells, gradient, len(x))
		for j, slope := range gradient {
			gradient[j] = finiteOrNaN(slope + 0*value) // no value, no slope
		}
	}
	return value
}

// differentiate runs the tape backwards, by the chain rule.
func (t tape) differentiate(cells []cell, gradient []float64, states int) {
	clear(gradient)
	cells[len(t)-1].adjoint = 1
	for i := len(t) - 1; i >= 0; i-- {
		term, c := t[i], cells[i]
		switch {
		case c.adjoint == 0: // so v·hypot(v, w) has its slope of 0 at rest, though hypot has none
		case term.op == opNumber:
		case term.op == opState:
			gradient[term.index] += c.adjoint
		case term.op == opInput:
			if len(gradient) > states {
				gradient[states+term.index] += c.adjoint
			}
		default: // unfused, so that a linear formula gives the same matrix on every processor
			cells[term.index].adjoint += float64(c.adjoint * c.byFirst)
			cells[i-1].adjoint += float64(c.adjoint * c.byLast)
		}
	}
}

func finiteOrNaN(v float64) float64 {
	if math.IsInf(v, 0) {
		return math.NaN()
	}
	return v
}

// affine reports whether the formula only adds, and scales by constants.
func (t tape) affine() bool {
	for i, term := range t {
		if term.op.operands() == 0 {
			continue
		}
		first, last := t[term.index], t[i-1]
		switch {
		case term.op == opAdd || term.op == opSubtract || term.op == opNegate:
		case term.op == opMultiply && first.op == opNumber:
		case (term.op == opMultiply || term.op == opDivide) && last.op == opNumber:
		case term.op == opPower && last.op == opNumber && last.number == 1:
		default:
			return false
		}
	}
	return true
}

// builder makes a tape from terms in postfix order.
type builder struct {
	tape    tape
	pending []int // the terms whose values have not been used yet
}

// add appends a term that takes its operands from those pending. It reports
// false if that makes a constant that is not finite, or divides by 0.
func (b *builder) add(t term) bool {
	if operands := t.op.operands(); operands > 0 {
		t.index = b.pending[len(b.pending)-operands]
		b.pending = b.pending[:len(b.pending)-operands]
		first, last := b.tape[t.index], b.tape[len(b.tape)-1]
		if t.op == opDivide && last.op == opNumber && last.number == 0 {
			return false
		}
		if first.op == opNumber && last.op == opNumber {
			b.tape, t = b.tape[:t.index], term{op: opNumber, number: t.op.fold(first.number, last.number)}
		} else if t.op == opPower && last.op == opNumber && last.number == 2 {
			b.tape, t.op = b.tape[:len(b.tape)-1], opSquare
		}
	}
	b.pending = append(b.pending, len(b.tape))
	b.tape = append(b.tape, t)
	return !math.IsNaN(finiteOrNaN(t.number))
}
