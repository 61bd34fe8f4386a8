package formula

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Scope is the names that a formula may use. A state or a constant hides pi or
// an input of the same name.
type Scope struct {
	// Inputs is how many of u1, u2, … there are. The first is also u.
	Inputs int

	states    map[string]int
	inputs    map[string]int
	constants []map[string]float64 // later ones hide earlier ones
	parts     map[string]string    // formulas that have a name
	// partsOver is how many of the lists of constants the parts hide.
	partsOver int
}

// NewScope knows the states, by their names in order.
func NewScope(states []string) Scope {
	s := Scope{states: map[string]int{}, constants: []map[string]float64{{"pi": math.Pi, "π": math.Pi}}}
	for i, name := range states {
		s.states[name] = i
	}
	return s
}

// With returns a scope that also knows these constants.
func (s Scope) With(constants map[string]float64) Scope {
	s.constants = append(slices.Clip(s.constants), constants)
	return s
}

// WithInputs returns a scope in which u1, u2, … also have these names.
func (s Scope) WithInputs(names []string) Scope {
	s.Inputs, s.inputs = len(names), map[string]int{}
	for i, name := range names {
		s.inputs[name] = i
	}
	return s
}

// WithParts returns a scope in which each name stands for a formula, as if that were
// written in its place, in brackets. A part may use other parts, and constants that
// are added later.
func (s Scope) WithParts(parts map[string]string) Scope {
	s.parts, s.partsOver = parts, len(s.constants)
	return s
}

// part returns the formula that a name stands for, unless a later constant hides it.
func (s Scope) part(name string) (string, bool) {
	text, ok := s.parts[name]
	for _, constants := range s.constants[s.partsOver:] {
		if _, hidden := constants[name]; hidden {
			return "", false
		}
	}
	return text, ok
}

func (s Scope) lookup(name string) (term, bool) {
	if i, ok := s.states[name]; ok {
		return term{op: opState, index: i}, true
	}
	for _, constants := range slices.Backward(s.constants) {
		if number, ok := constants[name]; ok {
			return term{op: opNumber, number: number}, true
		}
	}
	if i, ok := s.inputs[name]; ok {
		return term{op: opInput, index: i}, true
	}
	if name == "u" {
		name = "u1"
	}
	i, ok := numbered(name, "u")
	return term{op: opInput, index: i}, ok && i < s.Inputs
}

// numbered reads a name such as u3, and counts from 0.
func numbered(name, prefix string) (index int, ok bool) {
	digits, ok := strings.CutPrefix(name, prefix)
	n, err := strconv.Atoi(digits)
	return n - 1, ok && err == nil && n > 0 && digits == strconv.Itoa(n)
}

// names lists the states in order, and then the other names.
func (s Scope) names() []string {
	names := slices.SortedFunc(maps.Keys(s.states), func(a, b string) int { return s.states[a] - s.states[b] })
	for _, constants := range slices.Backward(s.constants[1:]) {
		names = append(names, slices.Sorted(maps.Keys(constants))...)
	}
	return slices.Concat(names, slices.Sorted(maps.Keys(s.inputs)), slices.Sorted(maps.Keys(s.parts)), []string{"pi"})
}
