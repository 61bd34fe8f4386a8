// Package yamledit changes values in the text of a YAML or JSON file, and leaves every
// other byte alone. Decoding and encoding the file again would lose its layout.
package yamledit

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
)

// Document is a file and the changes to it so far. Its nodes stay as they were read.
type Document struct {
	Root *yaml.Node

	text         string
	lines        []int // the offset at which each line starts
	isJSON, crlf bool
	edits        []edit
	changed      map[*yaml.Node]bool // nodes whose value has changed, in whole or in part
	replaced     map[*yaml.Node]bool // changed nodes whose whole text is replaced or removed
	set          map[entry]bool      // the keys that Set has been called for
}

// edit puts a text in place of the bytes between two offsets.
type edit struct {
	from, to int
	text     string
}

type entry struct {
	mapping *yaml.Node
	key     string
}

// Parse reads a file in any encoding that package yamldoc takes.
func Parse(data []byte) (*Document, error) {
	root, err := yamldoc.Parse(data, "")
	if err != nil {
		return nil, err
	}
	text, _ := yamldoc.Decode(data) // as Parse has just done
	return &Document{
		Root: root, text: text, lines: lineStarts(text), isJSON: json.Valid([]byte(text)), crlf: bytes.Contains(data, []byte("\r")),
		changed: map[*yaml.Node]bool{}, replaced: map[*yaml.Node]bool{}, set: map[entry]bool{},
	}, nil
}

// Get returns a mapping's value for a key, its own or a merged one, or nil.
func Get(mapping *yaml.Node, key string) *yaml.Node {
	if mapping == nil {
		return nil
	}
	pairs, _ := yamldoc.Pairs(mapping) // a faulty mapping has none
	for _, pair := range pairs {
		if pair.Key == key && yamldoc.Given(pair.Value) {
			return pair.Value
		}
	}
	return nil
}

// own returns a key that is written in the mapping itself, and its value.
func own(mapping *yaml.Node, key string) (name, value *yaml.Node) {
	for pair := range slices.Chunk(mapping.Content, 2) {
		if yamldoc.Text(yamldoc.Resolve(pair[0])) == key {
			return pair[0], pair[1]
		}
	}
	return nil, nil
}

// Inherits reports whether a mapping merges a key, by <<, from a mapping in which Set has
// changed it.
func (d *Document) Inherits(mapping *yaml.Node, key string) bool {
	_, merged := own(mapping, "<<")
	if name, _ := own(mapping, key); name != nil || !yamldoc.Given(merged) {
		return false
	}
	bases, isList := yamldoc.Items(yamldoc.Resolve(merged))
	if !isList {
		bases = []*yaml.Node{yamldoc.Resolve(merged)}
	}
	return slices.ContainsFunc(bases, func(base *yaml.Node) bool { return d.set[entry{base, key}] || d.Inherits(base, key) })
}

// Set writes a key and its value into a mapping, which must not be empty. A second call for
// the same key does nothing. Aliases of the old value keep their meaning, but a mapping that
// merges this one gets the new value: see [Document.Inherits].
func (d *Document) Set(mapping *yaml.Node, key string, v Value) {
	if d.set[entry{mapping, key}] {
		return
	}
	d.set[entry{mapping, key}] = true
	if _, old := own(mapping, key); old != nil {
		d.assign(old, v)
		return
	}
	lastKey, last := mapping.Content[len(mapping.Content)-2], mapping.Content[len(mapping.Content)-1]
	at, indentation := d.end(last), d.indentation(lastKey)
	pair := Value{Text: key}.flow(d.isJSON, "") + ": " + v.flow(d.isJSON, indentation+"  ")
	switch {
	case !isFlow(mapping):
		at, pair = d.lineEnd(at), "\n"+indentation+pair
	case d.startsLine(d.start(lastKey)):
		pair = ",\n" + indentation + pair
	default:
		pair = ", " + pair
	}
	d.edits = append(d.edits, edit{at, at, pair})
}

func (d *Document) assign(n *yaml.Node, v Value) {
	switch fits := v.fits(n); {
	case fits && !v.Changes():
	case fits && v.Items != nil:
		d.changed[n] = true
		for i, child := range v.childrenIn(n) {
			d.assign(child, v.Items[i])
		}
	default:
		d.replace(n, v)
	}
}

// replace writes the value in flow style in place of a node. Comments inside the node move in
// front of it.
func (d *Document) replace(n *yaml.Node, v Value) {
	from, to, indentation := d.start(n), d.end(n), strings.Repeat(" ", n.Column-1)
	var before string
	switch {
	case from == to: // the key had no value
		before = " "
	case n.Kind == yaml.SequenceNode && !isFlow(n): // its dashes may stand directly under the key
		before, indentation = "  ", indentation+"  "
	}
	for _, comment := range d.drop(n, from, to) {
		before += comment + "\n" + indentation
	}
	d.edits = append(d.edits, edit{from, to, before + v.flow(d.isJSON, indentation)})
}

// drop marks a node and its children as replaced, and returns their comments that lie between
// two offsets.
func (d *Document) drop(n *yaml.Node, from, to int) (comments []string) {
	d.changed[n], d.replaced[n] = true, true
	for line := range strings.Lines(n.HeadComment + "\n" + n.LineComment + "\n" + n.FootComment) {
		if line = strings.TrimSpace(line); line != "" && strings.Contains(d.text[from:to], line) {
			comments = append(comments, line)
		}
	}
	for _, child := range n.Content {
		comments = append(comments, d.drop(child, from, to)...)
	}
	return comments
}

// Remove takes a key out of a mapping, with its line if nothing else is on that. It
// reports false, and does nothing, if the mapping would be empty or merges another.
func (d *Document) Remove(mapping *yaml.Node, key string) bool {
	name, value := own(mapping, key)
	if merges, _ := own(mapping, "<<"); name == nil || merges != nil || len(mapping.Content) == 2 {
		return false
	}
	from, to := d.start(name), d.end(value)
	comments := slices.Concat(d.drop(name, from, to), d.drop(value, from, to))
	if next := d.after(separator, to); isFlow(mapping) && next > to {
		to = next
	} else if isFlow(mapping) { // it is the last, so the comma before it goes
		end := d.end(mapping.Content[len(mapping.Content)-3])
		comma := end + strings.LastIndexByte(separator.FindString(d.text[end:]), ',')
		d.edits = append(d.edits, edit{comma, comma + 1, ""})
		if !d.startsLine(from) {
			from = comma + 1
		}
	}
	rest := strings.TrimLeft(d.text[to:d.lineEnd(to)], " \t")
	var kept string
	for _, comment := range comments {
		kept += comment + "\n" + d.indentation(name)
	}
	if to = d.lineEnd(to) - len(rest); rest == "" && kept == "" && d.startsLine(from) {
		from, to = d.lineStart(from), min(to+1, len(d.text))
	}
	d.edits = append(d.edits, edit{from, to, kept})
	return true
}

// Bytes returns the changed file, in UTF-8. Call it once.
func (d *Document) Bytes() []byte {
	d.expandAliases(d.Root)
	slices.SortStableFunc(d.edits, func(a, b edit) int { return cmp.Compare(a.from, b.from) })
	var out strings.Builder
	at := 0
	for _, e := range d.edits {
		out.WriteString(d.text[at:max(at, e.from)] + e.text)
		at = max(at, e.to)
	}
	out.WriteString(d.text[at:])
	if d.crlf {
		return []byte(strings.ReplaceAll(out.String(), "\n", "\r\n"))
	}
	return []byte(out.String())
}

// expandAliases replaces each alias of a changed node with that node's old value.
func (d *Document) expandAliases(n *yaml.Node) {
	switch {
	case d.replaced[n]:
	case n.Kind == yaml.AliasNode && d.changed[n.Alias]:
		d.replace(n, valueOf(n))
	default:
		for _, child := range n.Content {
			d.expandAliases(child)
		}
	}
}
