package sensorlog

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/number"
)

// kind is what a cell, or most of a column, holds.
type kind int

const (
	kindEmpty kind = iota
	kindNumber
	kindStamp // a date with a time of day
	kindDate
	kindClock
	kindText
	kindCount
)

func (k kind) isTime() bool { return k == kindStamp || k == kindDate || k == kindClock }

func kindOf(cell string) kind {
	if isMissing(cell) {
		return kindEmpty
	}
	figure, _ := cutUnit(cell)
	for _, mark := range []byte(".,") {
		if _, ok := number.ParseCell(figure, mark); ok {
			return kindNumber
		}
	}
	return timeKind(cell)
}

func set(words string) map[string]bool {
	members := map[string]bool{}
	for w := range strings.FieldsSeq(words) {
		members[w] = true
	}
	return members
}

const digits = "0123456789"

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

// parseLoosely takes either decimal mark, for a look at a column whose own is not yet known.
func parseLoosely(cell string) (float64, bool) {
	return number.ParsePlain(strings.Replace(cell, ",", ".", 1), '.')
}

func hasFraction(v float64) bool { return v != math.Trunc(v) }

// markEvidence is what cells tell about their decimal mark.
type markEvidence struct {
	point, comma int    // cells that make sense with one mark only
	whole        int    // cells with no mark
	doubtful     string // a cell such as 1,234
	doubtfulLine int
}

func (e *markEvidence) observe(cell string, line int) {
	figure, _ := cutUnit(cell)
	withPoint, point := number.ParseCell(figure, '.')
	withComma, comma := number.ParseCell(figure, ',')
	switch {
	case point && comma && withPoint == withComma:
		e.whole++
	case point && comma && e.doubtful == "":
		e.doubtful, e.doubtfulLine = cell, line
	case point && !comma:
		e.point++
	case comma && !point:
		e.comma++
	}
}

// mark decides a column's decimal mark from its own cells, or else from the
// whole log's and the delimiter. It is 0 if a cell could mean two numbers.
func (e markEvidence) mark(log markEvidence, delimiter byte) byte {
	european := log.point == 0 && (log.comma > 0 || delimiter == ';')
	switch {
	case e.comma > e.point:
		return ','
	case e.point > 0:
		return '.'
	case strings.Contains(e.doubtful, ","):
		if european {
			return ','
		}
		return 0
	case e.doubtful != "":
		if log.comma > 0 || european && e.whole > 0 {
			return 0
		}
		return '.'
	case european && log.comma > 0:
		return ','
	}
	return '.'
}

// cell is what stands in a column of readings.
type cell struct {
	value float64 // NaN if missing
	unit  string
	lost  bool // it says that the sensor gave nothing, and is not merely blank
}

// parseCell reads a cell with the given decimal mark.
func parseCell(text string, mark byte, opt *Options) (cell, error) {
	figure, unit := cutUnit(text)
	v, ok := number.ParseCell(figure, mark)
	isNamed := func(spelling string) bool {
		sentinel, isNumber := number.ParsePlain(spelling, '.')
		return ok && isNumber && v == sentinel
	}
	blank := cell{value: math.NaN()}
	switch {
	case isListed(text, opt.Missing), slices.ContainsFunc(opt.Missing, isNamed), !ok && isFailure(text):
		return cell{value: math.NaN(), lost: true}, nil
	case !ok && isMissing(text):
		return blank, nil
	case !ok && kindOf(text) == kindNumber:
		return blank, fmt.Errorf("%q does not have the decimal mark %q of the other cells: mend it, or give --decimal", text, mark)
	case !ok || math.IsInf(v, 0):
		return blank, wordError{text, opt}
	}
	return cell{value: v, unit: unit}, nil
}

// wordError builds its message only when asked, since every cell of a text column gives one.
type wordError struct {
	text string
	opt  *Options
}

func (e wordError) Error() string {
	return fmt.Sprintf("%q is not a finite number: mend it, give %s if it means a missing reading, or --skip the column",
		clip(e.text), e.opt.missingFlag(clip(e.text)))
}
