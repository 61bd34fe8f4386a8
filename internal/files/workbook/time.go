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

// shows is what a number format makes of a number.
type shows int

const (
	showsNumber  shows = iota
	showsDate          // or a time of day
	showsElapsed       // [h]:mm
	showsCount
)

// Built-in formats (ECMA-376, 18.8.30): General, m/d/yy h:mm and [h]:mm:ss.
var plainFormats = [showsCount]int{0, 22, 46}

func builtInShows(id int) shows {
	within := func(from, to int) bool { return from <= id && id <= to }
	switch {
	case id == plainFormats[showsElapsed]:
		return showsElapsed
	case within(14, 22), within(45, 47), within(27, 36), within(50, 58), within(71, 81): // the last three are Asian
		return showsDate
	}
	return showsNumber
}

func codeShows(code string) shows {
	result := showsNumber
	parser := nfp.NumberFormatParser()
	for _, section := range parser.Parse(code) {
		for _, token := range section.Items {
			switch {
			case token.TType == nfp.TokenTypeElapsedDateTimes:
				return showsElapsed
			case token.TType == nfp.TokenTypeDateTimes && strings.ContainsAny(token.TValue, "ymdhsYMDHS"):
				result = showsDate
			case token.TType == nfp.TokenTypeZeroPlaceHolder && result == showsNumber, token.TType == nfp.TokenTypeHashPlaceHolder:
				return showsNumber // letters after it are a unit, as in 0.0 m
			}
		}
	}
	return result
}

// simplifyFormats replaces each of the book's formats, in memory, by the plain
// one of its kind. Rows can be streamed with their cells as shown, but not with
// their styles, and now the one tells the other.
func simplifyFormats(book *excelize.File) {
	styles := book.Styles
	if styles == nil || styles.CellXfs == nil {
		return
	}
	custom := map[int]shows{}
	if styles.NumFmts != nil {
		for _, f := range styles.NumFmts.NumFmt {
			custom[f.NumFmtID] = codeShows(f.FormatCode)
		}
		styles.NumFmts = nil
	}
	for _, xf := range styles.CellXfs.Xf {
		if id := xf.NumFmtID; id != nil {
			kind, ok := custom[*id]
			if !ok {
				kind = builtInShows(*id)
			}
			*id = plainFormats[kind]
		}
	}
}

func shownAs(cell string) shows {
	switch {
	case !strings.Contains(cell, ":"):
		return showsNumber
	case strings.Contains(cell, " "):
		return showsDate
	}
	return showsElapsed
}

// sheetColumn says how to spell the numbers of a column.
type sheetColumn struct {
	shows      shows
	resolution time.Duration
}

// surveySheet describes each column of the table.
func surveySheet(book *excelize.File, sheet string) ([]sheetColumn, error) {
	simplifyFormats(book)
	stored, errStored := sheetHead(book, sheet, true)
	shown, errShown := sheetHead(book, sheet, false)
	var votes [][showsCount]int
	var numbers [][]float64
	for i := range min(len(stored), len(shown)) {
		for j := range min(len(stored[i]), len(shown[i])) {
			if j == len(votes) {
				votes, numbers = append(votes, [showsCount]int{}), append(numbers, nil)
			}
			if v, err := strconv.ParseFloat(stored[i][j], 64); err == nil {
				votes[j][shownAs(shown[i][j])]++
				numbers[j] = append(numbers[j], v)
			}
		}
	}
	columns := make([]sheetColumn, len(votes))
	for j, v := range votes {
		columns[j] = sheetColumn{shows(slices.Index(v[:], slices.Max(v[:]))), resolutionOf(numbers[j])}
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

// spell writes a count of days. Under a year, it is no date in any format.
func (c sheetColumn) spell(days float64, epoch time.Time) string {
	whole := math.Floor(days)
	ofDay := time.Duration(math.Round((days - whole) * float64(24*time.Hour))).Round(c.resolution)
	t := epoch.AddDate(0, 0, int(whole)).Add(ofDay)
	if c.shows == showsElapsed || days < daysInYear {
		return fmt.Sprintf("%02d:%s", 24*int(whole)+int(ofDay.Hours()), t.Format("04:05.999999999"))
	}
	return t.Format("2006-01-02 15:04:05.999999999")
}
