package sensorlog

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"
)

// twoSheets has a cover sheet, then a titled log whose format hides digits.
func twoSheets(t *testing.T) string {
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
	content := twoSheets(t)
	log := checkForm(t, content, "", [][]float64{{1.5, -2}, {2.5, nan}, {0.25, 4}})
	if log.Step != 30*time.Second {
		t.Errorf("step = %v, want 30s", log.Step)
	}
	checkMentions(t, strings.Join(log.Notes, "\n"), `sheet "Data"`)
	checkForm(t, content, "--sheet sheet1", [][]float64{{7}})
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
	book, err := excelize.OpenReader(strings.NewReader(twoSheets(t)))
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
