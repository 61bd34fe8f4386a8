// Package estimatetable writes estimates as a CSV table with a row per tick,
// which a spreadsheet and pandas open as it is. docs/reference/tables.md describes it.
package estimatetable

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/files/textfile"
)

// Layout says which columns a table has.
type Layout struct {
	Names []string // of the outputs, or of the states where there are none
	Timed bool     // the first column is the log's time, and not the tick
	// Targets adds the column target after it. A tick then has a row for each live target.
	Targets bool
}

// Row is one tick.
type Row struct {
	Tick   int64  // for a layout that is not timed
	Time   string // for one that is
	Target string // for one with targets
	// Values and Variances have an entry per name. Where they are nil or not
	// finite, the cells stay empty.
	Values, Variances []float64
	Status            string
	Outliers          []string // the sensors whose reading was rejected
	Faulty            []Fault
}

// Fault is a sensor that has gone bad, and how. The table spells it as s2:stuck.
type Fault struct{ Sensor, Kind string }

// Writer writes a table a row at a time, in constant memory.
type Writer struct {
	layout Layout
	file   *atomicfile.File // nil when writing to a stream
	out    *bufio.Writer
	line   []byte
	words  []string
}

const (
	bufferSize = 1 << 16
	// byteOrderMark is what makes Excel read a file as UTF-8.
	byteOrderMark = "\uFEFF"
)

// Create starts a table that appears at path only when it is closed. Defer
// Discard, and call Close at the end.
func Create(path string, layout Layout) (*Writer, error) {
	file, err := atomicfile.Create(path)
	if err != nil {
		return nil, err
	}
	w := New(file, layout)
	w.file = file
	return w, nil
}

// New starts a table on a stream. Call Close at the end.
func New(stream io.Writer, layout Layout) *Writer {
	w := &Writer{layout: layout, out: bufio.NewWriterSize(stream, bufferSize)}
	_, _ = w.out.Write(layout.firstLine()) // a bufio.Writer keeps its error for Write and Close
	return w
}

func (l Layout) firstLine() []byte {
	var line bytes.Buffer
	header := l.Header()
	if text := strings.Join(header, ""); utf8.RuneCountInString(text) < len(text) {
		line.WriteString(byteOrderMark)
	}
	_ = csv.NewWriter(&line).WriteAll([][]string{header}) // a buffer takes everything
	return line.Bytes()
}

// Header names the columns, each once: a name that would repeat an earlier
// column's, or one of the table's own, gets a number.
func (l Layout) Header() []string {
	header := []string{"tick"}
	if l.Timed {
		header[0] = "time"
	}
	if l.Targets {
		header = append(header, "target")
	}
	taken := map[string]bool{header[0]: true, "target": l.Targets, "status": true, "outliers": true, "faulty": true}
	for _, name := range l.Names {
		name = textfile.SafeCell(name)
		free := name
		for n := 2; taken[free] || taken[free+"_sd"]; n++ {
			free = fmt.Sprintf("%s_%d", name, n)
		}
		taken[free], taken[free+"_sd"] = true, true
		header = append(header, free, free+"_sd")
	}
	return append(header, "status", "outliers", "faulty")
}

// Write adds a row. It keeps none of the row's slices.
func (w *Writer) Write(row Row) error {
	line := w.line[:0]
	if w.layout.Timed {
		line = textfile.AppendCell(line, row.Time)
	} else {
		line = strconv.AppendInt(line, row.Tick, 10)
	}
	if w.layout.Targets {
		line = textfile.AppendCell(append(line, ','), textfile.SafeCell(row.Target))
	}
	for i := range w.layout.Names {
		line = appendNumber(append(line, ','), entry(row.Values, i))
		line = appendNumber(append(line, ','), math.Sqrt(entry(row.Variances, i)))
	}
	line = textfile.AppendCell(append(line, ','), textfile.SafeCell(row.Status))
	line = textfile.AppendCell(append(line, ','), textfile.SafeCell(strings.Join(row.Outliers, " ")))
	w.words = w.words[:0]
	for _, fault := range row.Faulty {
		w.words = append(w.words, fault.Sensor+":"+fault.Kind)
	}
	line = textfile.AppendCell(append(line, ','), textfile.SafeCell(strings.Join(w.words, " ")))
	line = append(line, '\n')
	w.line = line
	_, err := w.out.Write(line)
	return err
}

func entry(values []float64, i int) float64 {
	if i >= len(values) {
		return math.NaN()
	}
	return values[i]
}

// appendNumber writes the fewest digits that read back as the same number.
func appendNumber(line []byte, v float64) []byte {
	if math.IsNaN(v) || math.IsInf(v, 0) {
		return line
	}
	return strconv.AppendFloat(line, v, 'g', -1, 64)
}

// Close ends the table and puts its file in place. A table that is not complete
// replaces no file: Close then returns the name that it was given.
func (w *Writer) Close(complete bool) (partial string, err error) {
	if err := w.out.Flush(); err != nil || w.file == nil {
		return "", err
	}
	if complete {
		return "", w.file.Commit()
	}
	return w.file.CommitPartial()
}

// Continue is Close for a table that carries on from the one at its path: it adds its
// rows to that. A file with other columns is renamed, and Continue returns its new name.
func (w *Writer) Continue() (aside string, err error) {
	if err := w.out.Flush(); err != nil || w.file == nil {
		return "", err
	}
	return w.file.CommitAfter(w.layout.firstLine())
}

// Discard drops the file, unless it has been closed.
func (w *Writer) Discard() {
	if w.file != nil {
		w.file.Discard()
	}
}
