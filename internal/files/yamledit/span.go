package yamledit

import (
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// The parser says only where a node starts. This file finds where it ends.

var (
	lineBreak = regexp.MustCompile("[\n\u0085\u2028\u2029]") // all that YAML counts
	// properties are an anchor and a tag, with the space and comments after them.
	properties   = regexp.MustCompile(`^([&!][^\s,\[\]{}]*(\s|#.*)*)*`)
	doubleQuoted = regexp.MustCompile(`(?s)^"([^"\\]|\\.)*"`)
	singleQuoted = regexp.MustCompile(`^'([^']|'')*'`)
	closing      = regexp.MustCompile(`^([\s,:]|#.*)*[\]}]`)
	separator    = regexp.MustCompile(`^(\s|#.*)*,[ \t]*`)
)

func lineStarts(text string) []int {
	starts := []int{0}
	for _, at := range lineBreak.FindAllStringIndex(text, -1) {
		starts = append(starts, at[1])
	}
	return starts
}

// start is the offset of a node, or of its anchor.
func (d *Document) start(n *yaml.Node) int {
	at := d.lines[min(n.Line, len(d.lines))-1]
	for range n.Column - 1 {
		_, size := utf8.DecodeRuneInString(d.text[at:])
		at += size
	}
	return at
}

// after returns the offset that follows a match of the pattern at an offset.
func (d *Document) after(pattern *regexp.Regexp, at int) int {
	return at + len(pattern.FindString(d.text[at:]))
}

// end is the offset that follows a node.
func (d *Document) end(n *yaml.Node) int {
	at := d.after(properties, d.start(n))
	switch {
	case n.Kind == yaml.AliasNode:
		return at + len("*") + len(n.Value)
	case len(n.Content) > 0 && isFlow(n):
		return d.after(closing, d.end(n.Content[len(n.Content)-1]))
	case len(n.Content) > 0:
		return d.end(n.Content[len(n.Content)-1])
	case n.Kind != yaml.ScalarNode:
		return d.after(closing, at+1)
	case n.Style&yaml.DoubleQuotedStyle != 0:
		return d.after(doubleQuoted, at)
	case n.Style&yaml.SingleQuotedStyle != 0:
		return d.after(singleQuoted, at)
	case n.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0:
		at = d.lineEnd(at)
	}
	// Folding changes only the space between a scalar's words, so find each word in turn.
	for word := range strings.FieldsSeq(n.Value) {
		at += strings.Index(d.text[at:], word) + len(word)
	}
	return at
}

func (d *Document) lineEnd(at int) int {
	rest, _, _ := strings.Cut(d.text[at:], "\n")
	return at + len(rest)
}

func (d *Document) lineStart(at int) int { return strings.LastIndexByte(d.text[:at], '\n') + 1 }

// startsLine reports whether only space comes before an offset on its line.
func (d *Document) startsLine(at int) bool {
	return strings.TrimSpace(d.text[d.lineStart(at):at]) == ""
}

// indentation lines a new line up with a node.
func (d *Document) indentation(n *yaml.Node) string {
	if at := d.start(n); d.startsLine(at) {
		return d.text[d.lineStart(at):at]
	}
	return strings.Repeat(" ", n.Column-1)
}

func isFlow(n *yaml.Node) bool { return n.Style&yaml.FlowStyle != 0 }
