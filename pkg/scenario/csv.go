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

	"github.com/kalmesh/kalmesh/internal/files/number"
	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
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
	text, failure := yamldoc.Decode(data)
	if failure != nil {
		return g, (*Error)(failure)
	}
	if strings.Count(text, "\n") > 10*maxRows {
		return g, errorAt(0, "the file has too many lines: the limit for a matrix is %d rows", maxRows).fix("check that it is the right file")
	}
	if strings.Count(text, ",")+strings.Count(text, ";")+strings.Count(text, "\t") > maxExpanded {
		return g, errorAt(0, "the file has more than the limit of %d numbers", maxExpanded).fix("check that it is the right file")
	}
	records, err := splitRecords(number.PlainMinus(text))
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

// isComment reports whether a line is a comment. A spreadsheet's #N/A or #DIV/0! is not.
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

var thousands = regexp.MustCompile(`^[-+]?[1-9]\d{0,2},\d{3}$`)

// convertDecimalCommas turns 0,5 into 0.5, if the file leaves no doubt that
// its commas do not group thousands.
func convertDecimalCommas(records []record) error {
	var comma, point *Error
	certain := false
	doubt := func(r record, cell string) *Error {
		return errorAt(r.line, "the separator in %s could mark decimals or thousands", quote(cell)).fix(useDecimalPoint)
	}
	for _, r := range records {
		for i, cell := range r.cells {
			if point == nil && strings.Contains(cell, ".") {
				point = doubt(r, cell)
			}
			if !strings.Contains(cell, ",") || !number.HasDecimalComma(cell) {
				continue
			}
			if comma == nil {
				comma = doubt(r, cell)
			}
			certain = certain || !thousands.MatchString(cell)
			r.cells[i] = strings.Replace(cell, ",", ".", 1)
		}
	}
	switch {
	case comma != nil && !certain:
		return comma
	case comma != nil && point != nil:
		return point
	}
	return nil
}
