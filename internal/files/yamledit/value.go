package yamledit

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
)

// Value is what to write: a scalar, a list if it has Items, or a mapping if it also has Keys.
type Value struct {
	Text  string
	Keys  []string
	Items []Value
	// Same marks a scalar whose value is unchanged, so that the file's spelling of it can
	// stay.
	Same bool
}

// String is a scalar that is text, whatever it looks like.
func String(s string) Value { return Value{Text: strconv.Quote(s)} }

// Changes reports whether any scalar in the value is new.
func (v Value) Changes() bool {
	return v.Items == nil && !v.Same || slices.ContainsFunc(v.Items, Value.Changes)
}

// fits reports whether a node has the value's shape, so that its scalars can be replaced
// one by one.
func (v Value) fits(n *yaml.Node) bool {
	if v.Items == nil {
		return yamldoc.Resolve(n).Kind == yaml.ScalarNode
	}
	children := v.childrenIn(n)
	return slices.EqualFunc(v.Items, children, func(item Value, child *yaml.Node) bool { return child != nil && item.fits(child) })
}

// childrenIn returns the node's own children in the order of the value's items.
func (v Value) childrenIn(n *yaml.Node) (children []*yaml.Node) {
	if n.Kind == yaml.SequenceNode && v.Keys == nil {
		return n.Content
	}
	if n.Kind == yaml.MappingNode && len(n.Content) == 2*len(v.Keys) {
		for _, key := range v.Keys {
			_, child := own(n, key)
			children = append(children, child)
		}
	}
	return children
}

// flow writes the value in YAML's flow style, with brackets and braces. A matrix that is too
// long for one line gets an indented line for each row.
func (v Value) flow(asJSON bool, indentation string) string {
	const longest = 80
	if v.Items == nil {
		if asJSON && !json.Valid([]byte(v.Text)) {
			return strconv.Quote(v.Text)
		}
		return v.Text
	}
	items := make([]string, len(v.Items))
	for i, item := range v.Items {
		if items[i] = item.flow(asJSON, indentation); v.Keys != nil {
			items[i] = Value{Text: v.Keys[i]}.flow(asJSON, "") + ": " + items[i]
		}
	}
	text := strings.Join(items, ", ")
	if v.Keys != nil {
		return "{" + text + "}"
	}
	if len(text) > longest && v.Items[0].Items != nil {
		text = strings.Join(items, ",\n"+indentation+" ")
	}
	return "[" + text + "]"
}

// valueOf returns what a node means, with its aliases written out.
func valueOf(n *yaml.Node) Value {
	n = yamldoc.Resolve(n)
	if n.Kind == yaml.ScalarNode {
		if n.Style != 0 || strings.ContainsAny(n.Value, ",[]{}\n") {
			return Value{Text: strconv.Quote(n.Value)}
		}
		return Value{Text: n.Value}
	}
	var v Value
	for i, child := range n.Content {
		if n.Kind == yaml.MappingNode && i%2 == 0 {
			v.Keys = append(v.Keys, valueOf(child).Text)
		} else {
			v.Items = append(v.Items, valueOf(child))
		}
	}
	return v
}
