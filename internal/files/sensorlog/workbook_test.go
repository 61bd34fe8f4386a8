package sensorlog

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"
)

// workbook has a cover sheet, then a titled log whose format hides digits.
func workbook(t *testing.T) string {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	book := excelize.NewFile()
	must(book.SetSheetRow("Sheet1", "A1", &[]string{"other"}))
	must(book.SetSheetRow("Sheet1", "A2", &[]int{7}))
	_, err := book.NewSheet("Data")
	must(err)
	must(book.SetCellStr("Data", "A1", "Greenhouse"))
	must(book.SetSheetRow("Data", "A3", &[]string{"When", "a (°C)", "b"}))
	start := time.Date(2024, 1, 2, 23, 59, 30, 0, time.UTC)
	for i, row := range [][]float64{{1.5, -2}, {2.5}, {0.25, 4}} {
		must(book.SetCellValue("Data", fmt.Sprint("A", 4+i), start.Add(time.Duration(i)*30*time.Second)))
		must(book.SetSheetRow("Data", fmt.Sprint("B", 4+i), &row))
	}
	whole, err := book.NewStyle(&excelize.Style{NumFmt: 1})
	must(err)
	must(book.SetCellStyle("Data", "B4", "C6", whole))
	content, err := book.WriteToBuffer()
	must(err)
	return content.String()
}

func TestWorkbook(t *testing.T) {
	content := workbook(t)
	log := checkForm(t, content, "", [][]float64{{1.5, -2}, {2.5, nan}, {0.25, 4}})
	if log.Step != 30*time.Second {
		t.Errorf("step = %v, want 30s", log.Step)
	}
	checkMentions(t, strings.Join(log.Notes, "\n"), `sheet "Data"`)
	checkForm(t, content, "--sheet sheet1", [][]float64{{7}})
}

func TestNumberFormats(t *testing.T) {
	for want, codes := range map[shows][]string{
		showsNumber: {
			"General", `General" ms"`, `0.0 "days"`, `0.0\ \m`, "0.0 m", `"May" 0`, "[Red]0.0;[Blue]-0.0", "0.00E+00", "# ??/??", "0%", "@",
			`[$USD] #,##0.00`, `_-* #,##0.00\ [$€-407]_-;\-* #,##0.00\ [$€-407]_-`, "000-00-0000",
		},
		showsDate:    {"[$-409]mmm-yy;@", "h:mm AM/PM", "mm:ss.000", "yyyymmdd", "dddd", `yyyy"年"m"月"d"日"`, `DD\.MM\.YYYY\ hh\.mm`, "[$-F400]h:mm:ss"},
		showsElapsed: {"[h]:mm", "[mm]:ss.0", "[s]"},
	} {
		for _, code := range codes {
			if got := codeShows(code); got != want {
				t.Errorf("%s is of kind %d, want %d", code, got, want)
			}
		}
	}
}

func TestShortStepsAfterADate(t *testing.T) {
	book, format := excelize.NewFile(), "hh:mm:ss.000"
	style, err := book.NewStyle(&excelize.Style{CustomNumFmt: &format})
	err = errors.Join(err, book.SetSheetRow("Sheet1", "A1", &[]string{"time", "a"}))
	var want [][]float64
	for k := range 50 {
		want = append(want, []float64{float64(k % 7)})
		err = errors.Join(err, book.SetSheetRow("Sheet1", fmt.Sprint("A", k+2), &[]float64{45000.5 + float64(k)/2000/secondsPerDay, want[k][0]}))
	}
	err = errors.Join(err, book.SetCellStyle("Sheet1", "A2", "A51", style))
	content, errWrite := book.WriteToBuffer()
	if err := errors.Join(err, errWrite); err != nil {
		t.Fatal(err)
	}
	log := checkForm(t, content.String(), "", want)
	if got := log.Times[1].Text; got != "2023-03-15 12:00:00.0005" || (log.Step-500*time.Microsecond).Abs() > time.Microsecond {
		t.Errorf("the second tick is at %s, after %v", got, log.Step)
	}
}

func TestAHiddenSheetIsReadOnlyOnRequest(t *testing.T) {
	book, err := excelize.OpenReader(strings.NewReader(workbook(t)))
	if err != nil {
		t.Fatal(err)
	}
	err = book.SetSheetVisible("Data", false)
	content, errWrite := book.WriteToBuffer()
	if err := errors.Join(err, errWrite); err != nil {
		t.Fatal(err)
	}
	checkForm(t, content.String(), "", [][]float64{{7}})
	checkForm(t, content.String(), "--sheet Data", [][]float64{{1.5, -2}, {2.5, nan}, {0.25, 4}})
}
