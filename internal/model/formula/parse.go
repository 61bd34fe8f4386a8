package formula

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
)

// The limits bound the time and the stack that a formula from anywhere can take.
// docs/reference/scenario.md lists them.
const (
	maxLength = 4000 // bytes
	maxTerms  = 500  // numbers, names and operations, once constant parts are folded
	maxDepth  = 32   // of brackets, signs and powers
	// maxExpanded is for the bytes of the named parts, each as often as it is used.
	maxExpanded = 10 * maxLength
)

// Error is something wrong with a formula, and what to do about it.
type Error struct {
	Place      int // the character at fault, from 1
	Cause, Fix string
}

func (e *Error) Error() string {
	return fmt.Sprintf("at character %d: %s; %s", e.Place, e.Cause, e.Fix)
}

var (
	numberPattern = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?`)
	functionNames = slices.DeleteFunc(slices.Clone(spellings[:]), func(s string) bool { return !IsName(s) })

	// What Python, MATLAB and pasted text have for ours.
	otherSymbols   = map[string]string{"**": "^", "−": "-", "–": "-", "×": "*", "·": "*"}
	otherFunctions = map[string]string{
		"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "norm": "hypot", "fabs": "abs",
	}
)

// IsName reports whether a formula can refer to something by this name.
func IsName(text string) bool { return text != "" && leadingName(text) == text }

// IsFunction reports whether formulas have a function of this name.
func IsFunction(name string) bool { return slices.Contains(functionNames, name) }

func leadingName(text string) string {
	for i, r := range text {
		if r != '_' && !unicode.IsLetter(r) && (i == 0 || !unicode.IsDigit(r)) {
			return text[:i]
		}
	}
	return text
}

// parser descends this grammar. Go's own parser will not do: it ranks ^ with +,
// and reserves names such as range.
//
//	sum     = product {("+" | "-") product}
//	product = signed {("*" | "/") signed}
//	signed  = ("+" | "-") signed | operand ["^" signed]
//	operand = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
type parser struct {
	builder
	scope     Scope
	text      string
	token     string // empty at the end
	at, after int    // where the token starts and ends
	depth     int
	open      []string // the named parts that are being read, outermost first
	expanded  int      // the bytes of all that have been read
}

func parse(text string, scope Scope) (tape, *Error) {
	p := parser{scope: scope}
	if err := p.whole(text); err != nil {
		return nil, err
	}
	return p.tape, nil
}

// whole reads a text to its end.
func (p *parser) whole(text string) *Error {
	p.text, p.after = text, 0
	if len(text) > maxLength {
		return p.fail(maxLength, "shorten it", "the formula is longer than the limit of %d bytes", maxLength)
	}
	p.advance()
	if err := p.sum(); err != nil {
		return err
	}
	if p.token != "" {
		return p.unexpected()
	}
	return nil
}

// expand reads the text of a named part in place of its name.
func (p *parser) expand(name, text string, at int) *Error {
	if slices.Contains(p.open, name) {
		return p.fail(at, "define it by other names", "%q is defined by itself", name)
	}
	if p.expanded += len(text); p.expanded > maxExpanded {
		return p.fail(at, "use fewer parts within parts", "the named parts come to more than the limit of %d bytes", maxExpanded)
	}
	inner := *p
	inner.open = append(slices.Clip(p.open), name)
	if err := inner.whole(text); err != nil {
		return p.fail(at, err.Fix, "in %s, %s", name, err.Cause)
	}
	p.builder, p.expanded = inner.builder, inner.expanded
	return nil
}

func (p *parser) fail(at int, fix, format string, args ...any) *Error {
	return &Error{Place: utf8.RuneCountInString(p.text[:at]) + 1, Cause: fmt.Sprintf(format, args...), Fix: fix}
}

func (p *parser) advance() {
	rest := strings.TrimLeftFunc(p.text[p.after:], unicode.IsSpace)
	_, size := utf8.DecodeRuneInString(rest)
	switch {
	case strings.HasPrefix(rest, "**"):
		size = 2
	case startsNumber(rest):
		size = max(size, len(numberPattern.FindString(rest)))
	default:
		size = max(size, len(leadingName(rest)))
	}
	p.at = len(p.text) - len(rest)
	p.token, p.after = rest[:size], p.at+size
	if ours, ok := otherSymbols[p.token]; ok {
		p.token = ours
	}
}

func startsNumber(text string) bool {
	text = strings.TrimPrefix(text, ".")
	return text != "" && '0' <= text[0] && text[0] <= '9'
}

// emit adds a term that was written at that place.
func (p *parser) emit(t term, at int) *Error {
	if !p.add(t) {
		return p.fail(at, "check the numbers and constants around it", "%s has no finite value here", spellings[t.op])
	}
	if len(p.tape) > maxTerms {
		return p.fail(at, "shorten it", "the formula has more than the limit of %d terms", maxTerms)
	}
	return nil
}

func (p *parser) sum() *Error { return p.chain(p.product, opAdd, opSubtract) }

func (p *parser) product() *Error { return p.chain(p.signed, opMultiply, opDivide) }

// chain reads parts that are joined by either of two operators, from the left.
func (p *parser) chain(part func() *Error, one, other operation) *Error {
	err := part()
	for err == nil && (p.token == spellings[one] || p.token == spellings[other]) {
		op, at := one, p.at
		if p.token == spellings[other] {
			op = other
		}
		err = p.applyToNext(op, at, part)
	}
	return err
}

// applyToNext steps over an operator, reads its last operand, and applies it.
func (p *parser) applyToNext(op operation, at int, operand func() *Error) *Error {
	p.advance()
	if err := operand(); err != nil {
		return err
	}
	return p.emit(term{op: op}, at)
}

func (p *parser) signed() *Error {
	if p.depth > maxDepth {
		return p.fail(p.at, "write it with fewer brackets", "the nesting is deeper than the limit of %d levels", maxDepth)
	}
	p.depth++
	defer func() { p.depth-- }()
	switch p.token {
	case "+":
		p.advance()
		return p.signed()
	case "-":
		return p.applyToNext(opNegate, p.at, p.signed)
	}
	if err := p.operand(); err != nil || p.token != "^" {
		return err
	}
	return p.applyToNext(opPower, p.at, p.signed)
}

func (p *parser) operand() *Error {
	token, at := p.token, p.at
	p.advance()
	switch {
	case token == "":
		return p.fail(at, "add a number or a name", "the formula ends too soon")
	case token == "(":
		if err := p.sum(); err != nil {
			return err
		}
		return p.closeBracket(at)
	case startsNumber(token):
		number, err := strconv.ParseFloat(token, 64)
		if err != nil {
			return p.fail(at, "use larger units", "the number is too large")
		}
		return p.emit(term{op: opNumber, number: number}, at)
	case !IsName(token):
		return p.fail(at, "write a number, a name or a round bracket", "%q cannot stand here", token)
	case p.token == "(":
		return p.call(token, at)
	}
	if text, isPart := p.scope.part(token); isPart {
		return p.expand(token, text, at)
	}
	t, known := p.scope.lookup(token)
	if !known {
		return p.fail(at, p.adviseName(token), "unknown name %q", token)
	}
	return p.emit(t, at)
}

func (p *parser) closeBracket(opened int) *Error {
	switch p.token {
	case ")":
		p.advance()
		return nil
	case "":
		return p.fail(opened, "close it, and put quotes around a formula that has a comma", "this bracket is never closed")
	}
	return p.unexpected()
}

func (p *parser) call(name string, at int) *Error {
	index := slices.Index(spellings[:], name)
	if index < 0 {
		return p.fail(at, p.adviseFunction(name), "unknown function %q", name)
	}
	op, opened, arguments := operation(index), p.at, 0 //nolint:gosec // an index into spellings
	variadic := op == opHypot || op == opMin || op == opMax
	for arguments == 0 || p.token == "," {
		p.advance()
		if err := p.sum(); err != nil {
			return err
		}
		arguments++
	}
	if err := p.closeBracket(opened); err != nil {
		return err
	}
	if arguments < op.operands() || arguments > op.operands() && !variadic {
		return p.fail(at, fmt.Sprintf("give it %d, and write decimals with a point", op.operands()),
			"%s has the wrong number of arguments, %d", name, arguments)
	}
	for range max(arguments-1, 1) {
		if err := p.emit(term{op: op}, at); err != nil {
			return err
		}
	}
	return nil
}

// unexpected explains a token that follows a complete expression.
func (p *parser) unexpected() *Error {
	switch {
	case p.token == ")":
		return p.fail(p.at, "remove it, or open it", "this bracket closes nothing")
	case p.token == ",":
		return p.fail(p.at, "write decimals with a point, and several formulas as a list", "a comma stands outside a function")
	case p.token == "(" || IsName(p.token) || startsNumber(p.token):
		return p.fail(p.at, "write * for a product", "an operator is missing before %q", p.token)
	}
	return p.fail(p.at, "the operators are + - * / ^", "%q is not an operator", p.token)
}

func (p *parser) adviseName(name string) string {
	_, isInput := numbered(name, "u")
	switch {
	case slices.Contains(functionNames, name):
		return fmt.Sprintf("it is a function, so write %s(…)", name)
	case p.token == ".":
		return "write a function with no prefix, as in sqrt(x)"
	case name == "dt":
		return "the period is 0, so give model.dt"
	case name == "e":
		return "write exp(x) for e^x"
	case isInput || name == "u":
		return fmt.Sprintf("the model has %d inputs, which come from inputs, B, f or a sensor's h", p.scope.Inputs)
	}
	return spelling.Suggest(name, p.scope.names())
}

func (p *parser) adviseFunction(name string) string {
	if _, known := p.scope.lookup(name); known || p.scope.parts[name] != "" {
		return "write * for a product"
	}
	if name == "pow" {
		return "write a^b"
	}
	if ours, ok := otherFunctions[name]; ok {
		return fmt.Sprintf("did you mean %q?", ours)
	}
	if near, ok := spelling.Nearest(name, functionNames); ok {
		return fmt.Sprintf("did you mean %q?", near)
	}
	return "choose from " + strings.Join(functionNames, ", ")
}
