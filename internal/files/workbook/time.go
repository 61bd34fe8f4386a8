package workbook

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"
	"github.com/xuri/nfp"
)

// A workbook stores a time as a count of days. Only the cell's number format
// tells it from a reading.

// cellKind is what a number format displays a number as.
type cellKind int

const (
	kindNumber  cellKind = iota
	kindDate             // or a time of day
	kindElapsed          // [h]:mm
	kindCount
)

// Built-in formats (ECMA-376, 18.8.30): General, m/d/yy h:mm and [h]:mm:ss.
var plainFormats = [kindCount]int{0, 22, 46}

func builtInKind(id int) cellKind {
	within := func(from, to int) bool { return from <= id && id <= to }
	switch {
	case id == plainFormats[kindElapsed]:
		return kindElapsed
	case within(14, 22), within(45, 47), within(27, 36), within(50, 58), within(71, 81): // the last three are Asian
		return kindDate
	}
	return kindNumber
}

func customKind(code string) cellKind {
	result := kindNumber
	parser := nfp.NumberFormatParser()
	for _, section := range parser.Parse(code) {
		for _, token := range section.Items {
			switch {
			case token.TType == nfp.TokenTypeElapsedDateTimes:
				return kindElapsed
			case token.TType == nfp.TokenTypeDateTimes && strings.ContainsAny(token.TValue, "ymdhsYMDHS"):
				result = kindDate
			case token.TType == nfp.TokenTypeZeroPlaceHolder && result == kindNumber, token.TType == nfp.TokenTypeHashPlaceHolder:
				return kindNumber // letters after it are a unit, as in 0.0 m
			}
		}
	}
	return result
}

// simplifyFormats replaces each of the book's formats, in memory, with the plain format of its
// kind. The library streams a cell's displayed text but not its style, and afterwards the text
// alone reveals the kind.
func simplifyFormats(book *excelize.File) {
	styles := book.Styles
	if styles == nil || styles.CellXfs == nil {
		return
	}
	custom := map[int]cellKind{}
	if styles.NumFmts != nil {
		for _, f := range styles.NumFmts.NumFmt {
			custom[f.NumFmtID] = customKind(f.FormatCode)
		}
		styles.NumFmts = nil
	}
	for _, xf := range styles.CellXfs.Xf {
		if id := xf.NumFmtID; id != nil {
			kind, ok := custom[*id]
			if !ok {
				kind = builtInKind(*id)
			}
			*id = plainFormats[kind]
		}
	}
}

func kindShown(cell string) cellKind {
	switch {
	case !strings.Contains(cell, ":"):
		return kindNumber
	case strings.Contains(cell, " "):
		return kindDate
	}
	return kindElapsed
}

// sheetColumn says how to spell the numbers of a column.
type sheetColumn struct {
	kind       cellKind
	resolution time.Duration
}

// surveySheet describes each column of the table.
func surveySheet(book *excelize.File, sheet string) ([]sheetColumn, error) {
	simplifyFormats(book)
	stored, errStored := sheetHead(book, sheet, true)
	shown, errShown := sheetHead(book, sheet, false)
	var votes [][kindCount]int
	var numbers [][]float64
	for i := range min(len(stored), len(shown)) {
		for j := range min(len(stored[i]), len(shown[i])) {
			if j == len(votes) {
				votes, numbers = append(votes, [kindCount]int{}), append(numbers, nil)
			}
			if v, err := strconv.ParseFloat(stored[i][j], 64); err == nil {
				votes[j][kindShown(shown[i][j])]++
				numbers[j] = append(numbers[j], v)
			}
		}
	}
	columns := make([]sheetColumn, len(votes))
	for j, v := range votes {
		columns[j] = sheetColumn{cellKind(slices.Index(v[:], slices.Max(v[:]))), resolutionOf(numbers[j])}
	}
	return columns, errors.Join(errStored, errShown)
}

// resolutionOf is a millisecond, which hides the rounding of a count of days,
// unless the steps are so short that it would distort them.
func resolutionOf(days []float64) time.Duration {
	const shortStep = 0.1 // seconds
	var steps []float64
	for i := 1; i < len(days); i++ {
		if step := math.Abs(days[i]-days[i-1]) * (24 * time.Hour).Seconds(); step > 0 {
			steps = append(steps, step)
		}
	}
	if slices.Sort(steps); steps == nil || steps[len(steps)/4] > shortStep {
		return time.Millisecond
	}
	step := steps[len(steps)/4] // one that spans no gap
	noise := time.Nanosecond
	if days[0] >= daysInYear {
		noise = 10 * time.Microsecond // what is left of a date's fifteen digits
	}
	for resolution := time.Millisecond; resolution > noise; resolution /= 10 {
		off := math.Abs(math.Remainder(step, resolution.Seconds()))
		if step > resolution.Seconds()/2 && off <= max(noise.Seconds(), step/1000) {
			return resolution
		}
	}
	return noise
}

const daysInYear = 366

// spell writes a count of days as a date and time. A count under a year is written as elapsed
// time, whatever its format.
func (c sheetColumn) spell(days float64, epoch time.Time) string {
	whole := math.Floor(days)
	ofDay := time.Duration(math.Round((days - whole) * float64(24*time.Hour))).Round(c.resolution)
	t := epoch.AddDate(0, 0, int(whole)).Add(ofDay)
	if c.kind == kindElapsed || days < daysInYear {
		return fmt.Sprintf("%02d:%s", 24*int(whole)+int(ofDay.Hours()), t.Format("04:05.999999999"))
	}
	return t.Format("2006-01-02 15:04:05.999999999")
}
