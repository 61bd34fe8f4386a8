package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
	"github.com/kalmesh/kalmesh/internal/model/formula"
)

// keySet is the keys that one part of the file may hold.
type keySet struct {
	place string // where they go, for one that is found elsewhere
	keys  []string
}

var (
	fileKeys      = keySet{"at the top level", []string{"name", "period", "clock", "json_stream", "targets", "forget", "model", "inputs", "sensors", "links", "outputs", "estimator", "plant", "$schema"}}
	modelKeys     = keySet{"under model", []string{"states", "A", "B", "f", "constants", "let", "angles", "Q", "x0", "P0", "R", "continuous", "dt"}}
	sensorKeys    = keySet{"in a sensor", []string{"id", "C", "h", "constants", "R", "offset", "bias", "gain", "wander", "reported", "angle", "position", "every", "dropout", "source"}}
	linkKeys      = keySet{"under links", []string{"radius"}}
	estimatorKeys = keySet{"under estimator", []string{"method", "tuning", "form", "sync", "rounds", "zeta", "gate", "loss", "audit", "learn"}}
	plantKeys     = keySet{"under plant", []string{"feedback", "targets"}}
	sourceKeys    = keySet{"under a sensor's source", []string{"subject", "topic", "field", "time", "where", "target"}}
	inputKeys     = keySet{"in an input", []string{"name", "source", "sum"}}
	wanderKeys    = keySet{"under a sensor's wander", []string{"var", "time"}}
	reportedKeys  = keySet{"under a sensor's reported", []string{"sd", "var"}}
	outputKeys    = keySet{"in an output", []string{"name", "C", "h", "constants", "offset", "unit"}}

	// These list no keys, because the user chooses them.
	constantKeys = keySet{place: "among the constants"}
	partKeys     = keySet{place: "under let"}

	keySets = []keySet{fileKeys, modelKeys, sensorKeys, linkKeys, estimatorKeys, plantKeys, sourceKeys, outputKeys, inputKeys, wanderKeys, reportedKeys}
)

// textbookKeys are other names that the literature has for ours.
var textbookKeys = map[string]string{"F": "A", "Phi": "A", "G": "B", "H": "C", "P": "P0", "edges": "links", "nodes": "sensors"}

// section is a mapping whose keys are all known and distinct.
type section struct {
	value
	fields map[string]*yaml.Node
}

func (s section) get(key string) value {
	if s.name == "" {
		return newValue(s.fields[key], key)
	}
	return newValue(s.fields[key], s.name+"."+key)
}

func (s section) keys() []string { return slices.Sorted(maps.Keys(s.fields)) }

// require returns the value of key, which means what.
func (s section) require(key, what string) (value, error) {
	v := s.get(key)
	if !v.given() {
		return v, s.errorf("has no %s", key).fix("add %s, %s", key, what)
	}
	return v, nil
}

// section reads v as a mapping. An absent one is empty.
func (v value) section(allowed keySet) (section, error) {
	s := section{v, map[string]*yaml.Node{}}
	if !v.given() {
		return s, nil
	}
	if !v.is(yaml.MappingNode) {
		return s, v.isNot(`"key: value" pairs, with keys from ` + spelling.Enumerate(allowed.keys))
	}
	pairs, err := yamldoc.Pairs(v.node)
	if err != nil {
		return s, (*Error)(err)
	}
	for _, pair := range pairs {
		switch key := pair.Key; {
		case v.name == "" && strings.HasPrefix(key, "x-"): // the user's own, as for anchors
		case slices.Contains(allowed.keys, key), allowed.keys == nil && formula.IsName(key):
			s.fields[key] = pair.Value
		default:
			return s, errorAt(pair.Line, "unknown key %s %s", quote(key), allowed.place).fix("%s", allowed.advise(key))
		}
	}
	return s, nil
}

// advise guesses how an unknown key came to be written.
func (k keySet) advise(key string) string {
	if ours := textbookKeys[key]; slices.Contains(k.keys, ours) {
		return fmt.Sprintf("did you mean %q?", ours)
	}
	if key != "" && isDigit(key[0]) {
		return "if it is the end of a number, " + useDecimalPoint
	}
	if strings.Contains(key, ")") {
		return "if it is the end of a formula, put the formula in quotes"
	}
	if strings.ContainsAny(key, ":=") {
		return `write "key: value", with a space after the colon`
	}
	if k.keys == nil {
		return "a name has letters, digits and _, and starts with a letter"
	}
	for _, other := range keySets {
		if slices.Contains(other.keys, key) {
			return "it belongs " + other.place + ", so check its indentation"
		}
	}
	return spelling.Suggest(key, k.keys)
}
