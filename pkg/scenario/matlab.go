package scenario

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/kalmesh/kalmesh/internal/model/formula"
)

var (
	betweenRows  = regexp.MustCompile(`\]\s*[,;]?\s*\[`)
	continuation = regexp.MustCompile(`\.\.\.[ \t]*\n`)
	expression   = regexp.MustCompile(`^([\pL_][\w.]*)\(`)
)

// addText reads a matrix as MATLAB writes it, "[1 0; 0 1]", or as numpy prints
// it, "[[1 0] [0 1]]". The brackets are optional.
func (g *grid) addText(text string) *Error {
	if call := expression.FindStringSubmatch(text); call != nil && !formula.IsFunction(call[1]) {
		return errorAt(0, "%s is a formula", quote(text)).fix("write its numbers out; for a diagonal covariance, a list is enough")
	}
	body, ok := unbracket(continuation.ReplaceAllString(text, " "))
	if !ok {
		return errorAt(0, "%s has stray brackets or something after them", quote(text)).fix("write %s", matrixForms)
	}
	g.commas = g.commas || hasTightComma(body)
	for row := range strings.FieldsFuncSeq(body, func(r rune) bool { return r == ';' || r == '\n' }) {
		cells, err := splitRow(row)
		if err == nil && len(cells) > 0 {
			err = g.addRow(cells)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// unbracket leaves rows that end in semicolons or line ends.
func unbracket(text string) (body string, ok bool) {
	strip := func(s string) string {
		if s = strings.TrimSpace(s); strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
			return strings.TrimSpace(s[1 : len(s)-1])
		}
		return s
	}
	body = strip(strings.TrimSuffix(text, ";"))
	if strings.HasPrefix(body, "[") {
		// With a bracket for each row, a line end inside one only wraps it.
		body = betweenRows.ReplaceAllString(strings.ReplaceAll(strip(body), "\n", " "), ";")
	}
	return body, !strings.ContainsAny(body, "[]")
}

// splitRow cuts a row into its cells, at commas or else at spaces.
func splitRow(row string) ([]string, *Error) {
	row = strings.TrimSuffix(strings.TrimSpace(row), ",")
	cells := splitOutsideBrackets(row, func(r rune) bool { return r == ',' })
	if len(cells) == 1 {
		return splitAtSpaces(row), nil
	}
	for i, cell := range cells {
		cells[i] = strings.TrimSpace(cell)
		if len(splitAtSpaces(cell)) > 1 {
			return nil, errorAt(0, "the row %s separates numbers with both commas and spaces", quote(row)).
				fix("use one or the other, and %s", useDecimalPoint)
		}
	}
	return cells, nil
}

var (
	endsInOperator     = regexp.MustCompile(`[-+−–*/^×·]$`)
	startsWithOperator = regexp.MustCompile(`^([*/^×·]|[-+−–]$)`)
)

// splitAtSpaces follows MATLAB: "1 - 2" is one cell, and "1 -2" is two.
func splitAtSpaces(row string) []string {
	var cells []string
	words := slices.DeleteFunc(splitOutsideBrackets(row, unicode.IsSpace), func(word string) bool { return word == "" })
	start := 0
	for i, word := range words {
		if i+1 == len(words) || !endsInOperator.MatchString(word) && !startsWithOperator.MatchString(words[i+1]) {
			cells, start = append(cells, strings.Join(words[start:i+1], " ")), i+1
		}
	}
	return cells
}

func splitOutsideBrackets(text string, separates func(rune) bool) []string {
	var parts []string
	start, depth := 0, 0
	for i, r := range text {
		switch {
		case r == '(':
			depth++
		case r == ')':
			depth--
		case depth <= 0 && separates(r):
			parts, start = append(parts, text[start:i]), i+utf8.RuneLen(r)
		}
	}
	return append(parts, text[start:])
}
