// Package workbook turns a sheet of an .xlsx file into CSV, with its numbers at full
// precision and its dates as text.
package workbook

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"
)

// Magic begins every .xlsx file.
const Magic = "PK\x03\x04"

// headRows decide which sheet is read, and what its columns show.
const headRows = 1000

// WriteCSV writes the sheet asked for, row for row, or else the visible one with the most
// numbers. It returns that sheet's name, and the names of all.
func WriteCSV(w io.Writer, xlsx io.Reader, asked string, isNumber func(cell string) bool) (sheet string, all []string, err error) {
	// Sheets over the limit are unpacked to disk, not to memory.
	book, err := excelize.OpenReader(xlsx, excelize.Options{UnzipXMLSizeLimit: 1 << 20})
	if err != nil {
		return "", nil, fmt.Errorf("not a readable .xlsx workbook (%w): save it as .xlsx or CSV", err)
	}
	defer func() { _ = book.Close() }() // only read
	all = book.GetSheetList()
	switch i := slices.IndexFunc(all, func(name string) bool { return strings.EqualFold(name, asked) }); {
	case len(all) == 0:
		return "", nil, errors.New("this archive is not an .xlsx workbook: unpack it, or save it as .xlsx or CSV")
	case asked == "":
		sheet = likeliestSheet(book, all, isNumber)
	case i < 0:
		return "", nil, fmt.Errorf("no sheet %q: the workbook has %q", asked, all)
	default:
		sheet = all[i]
	}
	return sheet, all, writeSheet(w, book, sheet)
}

func likeliestSheet(book *excelize.File, sheets []string, isNumber func(string) bool) string {
	best, most := sheets[0], -1
	for _, sheet := range sheets {
		if visible, err := book.GetSheetVisible(sheet); err == nil && !visible {
			continue
		}
		rows, _ := sheetHead(book, sheet, true) // a chart has no rows, and so no numbers
		if numbers := slices.DeleteFunc(slices.Concat(rows...), func(cell string) bool { return !isNumber(cell) }); len(numbers) > most {
			best, most = sheet, len(numbers)
		}
	}
	return best
}

// sheetRows visits at most so many rows.
func sheetRows(book *excelize.File, sheet string, raw bool, most int, visit func(cells []string) error) error {
	rows, err := book.Rows(sheet)
	if err != nil {
		return err
	}
	for ; err == nil && most > 0 && rows.Next(); most-- {
		var cells []string
		if cells, err = rows.Columns(excelize.Options{RawCellValue: raw}); err == nil {
			err = visit(cells)
		}
	}
	return errors.Join(err, rows.Error(), rows.Close())
}

func sheetHead(book *excelize.File, sheet string, raw bool) (head [][]string, err error) {
	err = sheetRows(book, sheet, raw, headRows, func(cells []string) error {
		head = append(head, cells)
		return nil
	})
	return head, err
}

func writeSheet(w io.Writer, book *excelize.File, sheet string) error {
	columns, err := surveySheet(book, sheet)
	if err != nil {
		return err
	}
	epoch := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
	if props, err := book.GetWorkbookProps(); err == nil && props.Date1904 != nil && *props.Date1904 {
		epoch = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	out := csv.NewWriter(w)
	oneLine := strings.NewReplacer("\n", " ", "\r", " ")
	err = sheetRows(book, sheet, true, math.MaxInt, func(cells []string) error {
		for i, cell := range cells {
			cells[i] = oneLine.Replace(cell)
			if days, err := strconv.ParseFloat(cell, 64); err == nil && i < len(columns) && columns[i].kind != kindNumber {
				cells[i] = columns[i].spell(days, epoch)
			}
		}
		for len(cells) > 0 && len(cells) < len(columns) {
			cells = append(cells, "")
		}
		return out.Write(cells)
	})
	out.Flush()
	return errors.Join(err, out.Error())
}
