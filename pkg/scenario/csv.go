package scenario

import (
	"encoding/csv"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

func isMatrixFile(text string) bool {
	return slices.Contains([]string{".csv", ".tsv", ".txt", ".dat"}, strings.ToLower(filepath.Ext(text)))
}

// readMatrixFile reads the file that v names, relative to the scenario.
func (p *parser) readMatrixFile(v value) (grid, error) {
	path := filepath.Clean(strings.ReplaceAll(v.text(), `\`, "/"))
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(p.Source), path)
	}
	if g, ok := p.tables[path]; ok {
		return g, nil
	}
	// Opening a pipe would wait for ever.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return grid{}, v.errorf("names %q, which is not an ordinary file", path).fix("name a CSV file")
	}
	data, err := readFile(path)
	if err != nil {
		unread := v.errorf("names %q, which cannot be read: %v", path, err).fix("the path is relative to the scenario file")
		unread.Err = err
		return grid{}, unread
	}
	g, err := parseTable(data, p.States)
	if err != nil {
		placed := inFile(path, err)
		placed.Cause = v.name + ": " + placed.Cause
		return grid{}, placed
	}
	p.tables[path] = g
	p.Files = append(p.Files, path)
	return g, nil
}

// record is one row of a matrix file.
type record struct {
	line  int
	cells []string
}

func parseTable(data []byte, states []string) (grid, error) {
	var g grid
	text, err := decodeText(data)
	if err != nil {
		return g, err
	}
	records, err := splitRecords(minusSigns.Replace(text))
	if err != nil {
		return g, err
	}
	if records, err = dropLabels(records, states); err != nil {
		return g, err
	}
	if err := convertDecimalCommas(records); err != nil {
		return g, err
	}
	for _, r := range records {
		if err := g.addRow(r.cells); err != nil {
			err.Line = r.line
			return g, err
		}
	}
	return g, nil
}

// splitRecords cuts text into cells, less blank rows, comments and the empty
// cells at the ends of rows that all have them.
func splitRecords(text string) ([]record, error) {
	lines := strings.Split(text, "\n")
	last := ""
	for i, line := range lines {
		if isComment(line) || strings.TrimSpace(line) == "" {
			lines[i] = ""
		} else {
			last = line
		}
	}
	separator := separatorOf(last)
	if separator == ' ' {
		for i, line := range lines {
			lines[i] = strings.Join(strings.Fields(line), " ")
		}
	}
	reader := csv.NewReader(strings.NewReader(strings.Join(lines, "\n")))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'
	var records []record
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return dropEmptyColumns(records), nil
		}
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, errorAt(bad.StartLine, "%v", bad.Err).fix("remove the quotes")
		}
		for i := range cells {
			cells[i] = strings.TrimSpace(cells[i])
		}
		if slices.ContainsFunc(cells, isFilled) {
			line, _ := reader.FieldPos(0)
			records = append(records, record{line, cells})
		}
	}
}

func isFilled(cell string) bool { return cell != "" }

// isComment is false for a spreadsheet's #N/A and #DIV/0!.
func isComment(line string) bool {
	return line == "#" || strings.HasPrefix(line, "# ") || strings.HasPrefix(line, "%")
}

var (
	quotedCell  = regexp.MustCompile(`"[^"]*"`)
	spacedCells = regexp.MustCompile(`\d +[-+.\d]`)
)

// separatorOf looks at a row of numbers. The comma comes last, as it may be a
// decimal one.
func separatorOf(line string) rune {
	line = strings.TrimSpace(quotedCell.ReplaceAllString(line, "0"))
	for _, separator := range ";\t|" {
		if strings.ContainsRune(line, separator) {
			return separator
		}
	}
	if !strings.Contains(line, ",") && strings.Contains(line, " ") || spacedCells.MatchString(line) {
		return ' '
	}
	return ','
}

// dropEmptyColumns removes the margins that a spreadsheet exports.
func dropEmptyColumns(records []record) []record {
	from, to := maxFileBytes, 0
	for _, r := range records {
		for i, cell := range r.cells {
			if isFilled(cell) {
				from, to = min(from, i), max(to, i+1)
			}
		}
	}
	for i, r := range records {
		records[i].cells = r.cells[from:min(to, len(r.cells))]
	}
	return records
}

func isLabel(cell string) bool {
	first, _ := utf8.DecodeRuneInString(cell)
	return unicode.IsLetter(first) && !isNotFinite(cell)
}

// isHeading is true of a title or a row of column names.
func isHeading(r record) bool {
	return isLabel(r.cells[slices.IndexFunc(r.cells, isFilled)]) && !slices.ContainsFunc(r.cells, func(cell string) bool {
		_, err := parseNumber(strings.Replace(cell, ",", ".", 1))
		return err == nil
	})
}

// dropLabels removes headings and a first column of row names.
func dropLabels(records []record, states []string) ([]record, error) {
	var header record
	for len(records) > 0 && isHeading(records[0]) {
		header, records = records[0], records[1:]
	}
	if len(records) == 0 {
		return nil, errorAt(header.line, "the file has no numbers").fix("write one row of the matrix on each line")
	}
	if err := checkOrder(header, states); err != nil {
		return nil, err
	}
	names := record{line: records[0].line}
	for _, r := range records {
		names.cells = append(names.cells, r.cells[0])
	}
	// An empty corner above the first column marks it as an index.
	indexed := len(header.cells) == len(records[0].cells) && header.cells[0] == ""
	if !indexed && slices.ContainsFunc(names.cells, func(name string) bool { return !isLabel(name) }) {
		return records, nil
	}
	for i := range records {
		records[i].cells = records[i].cells[1:]
	}
	return records, checkOrder(names, states)
}

// checkOrder refuses labels that name the states in another order.
func checkOrder(labels record, states []string) error {
	if len(states) == 0 || len(labels.cells) < len(states) {
		return nil
	}
	lower := func(names []string) []string {
		return strings.Split(strings.ToLower(strings.Join(names, "\n")), "\n")
	}
	got, want := lower(labels.cells[len(labels.cells)-len(states):]), lower(states)
	if slices.Equal(got, want) || !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		return nil
	}
	return errorAt(labels.line, "the labels name the states in another order").fix("put them in the order %s", enumerate(states))
}

var thousands = regexp.MustCompile(`^[-+]?[1-9]\d{0,2},\d{3}$`)

// convertDecimalCommas turns 0,5 into 0.5, if the file leaves no doubt that
// its commas do not group thousands.
func convertDecimalCommas(records []record) error {
	var first *Error
	points, certain := false, false
	for _, r := range records {
		for i, cell := range r.cells {
			points = points || strings.Contains(cell, ".")
			if !strings.Contains(cell, ",") || !decimalComma.MatchString(cell) {
				continue
			}
			if first == nil {
				first = errorAt(r.line, "the comma in %s could mark decimals or thousands", quote(cell)).fix(useDecimalPoint)
			}
			certain = certain || !thousands.MatchString(cell)
			r.cells[i] = strings.Replace(cell, ",", ".", 1)
		}
	}
	if first != nil && (points || !certain) {
		return first
	}
	return nil
}
