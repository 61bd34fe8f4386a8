package sensorlog

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xuri/excelize/v2"
)

// unpackWorkbook replaces a log that is an .xlsx file by one of its sheets as
// CSV, row for row.
func (s *source) unpackWorkbook(sheet string, notes *notes) error {
	raw, err := s.bytes(survey)
	if err != nil {
		return err
	}
	for magic, what := range otherFormats {
		if startsWith(raw, magic[:1]) && startsWith(raw, magic) { // a pipe need not have sent more yet
			return errors.New("this is " + what)
		}
	}
	if !startsWith(raw, "PK\x03\x04") {
		return nil
	}
	// Sheets over the limit are unpacked to disk, not to memory.
	book, err := excelize.OpenReader(raw, excelize.Options{UnzipXMLSizeLimit: 1 << 20})
	if err != nil {
		return fmt.Errorf("not a readable .xlsx workbook (%w): save it as .xlsx or CSV", err)
	}
	defer func() { _ = book.Close() }() // only read
	if s.sheet, err = chooseSheet(book, sheet, notes); err != nil {
		return err
	}
	if s.file, err = s.scratch(); err != nil {
		return err
	}
	s.pipe = nil
	return writeSheet(s.file, book, s.sheet)
}

// chooseSheet finds the sheet asked for, or else the visible one with the most numbers.
func chooseSheet(book *excelize.File, asked string, notes *notes) (string, error) {
	sheets := book.GetSheetList()
	if len(sheets) == 0 {
		return "", errors.New("this archive is not an .xlsx workbook: unpack it, or save it as .xlsx or CSV")
	}
	if asked != "" {
		i := slices.IndexFunc(sheets, func(name string) bool { return strings.EqualFold(name, asked) })
		if i < 0 {
			return "", fmt.Errorf("no sheet %q: the workbook has %s", asked, list(sheets))
		}
		return sheets[i], nil
	}
	best, most := sheets[0], -1
	for _, sheet := range sheets {
		if visible, err := book.GetSheetVisible(sheet); err == nil && !visible {
			continue
		}
		numbers := 0
		// A chart has no rows, and so no numbers.
		rows, _ := sheetHead(book, sheet, true)
		for _, cell := range slices.Concat(rows...) {
			if kindOf(cell) == kindNumber {
				numbers++
			}
		}
		if numbers > most {
			best, most = sheet, numbers
		}
	}
	if len(sheets) > 1 {
		notes.add("read the sheet %q, of %s; --sheet picks another", best, list(sheets))
	}
	return best, nil
}

func sheetRows(book *excelize.File, sheet string, raw bool, visit func(cells []string) error) error {
	rows, err := book.Rows(sheet)
	if err != nil {
		return err
	}
	for err == nil && rows.Next() {
		var cells []string
		if cells, err = rows.Columns(excelize.Options{RawCellValue: raw}); err == nil {
			err = visit(cells)
		}
	}
	if errors.Is(err, errStop) {
		err = nil
	}
	return errors.Join(err, rows.Error(), rows.Close())
}

func sheetHead(book *excelize.File, sheet string, raw bool) (head [][]string, err error) {
	err = sheetRows(book, sheet, raw, func(cells []string) error {
		head = append(head, cells)
		return stopUnless(len(head) < sampleRows)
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
	err = sheetRows(book, sheet, true, func(cells []string) error {
		for i, cell := range cells {
			cells[i] = oneLine.Replace(cell)
			if days, err := strconv.ParseFloat(cell, 64); err == nil && i < len(columns) && columns[i].shows != showsNumber {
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
