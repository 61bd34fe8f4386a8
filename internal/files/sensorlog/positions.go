package sensorlog

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/number"
)

// ReadPositions reads a table with a row for each sensor: its name, then two or
// three coordinates. Rows that name none of the ids, such as a header, are
// passed over.
func ReadPositions(path string, ids []string) (_ map[string][]float64, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("%s: %w", path, err)
		}
	}()
	s, err := openSource(path, &Options{}, false, &notes{})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	d, err := detectDialect(s, "")
	if err != nil {
		return nil, err
	}
	var want wanted
	for _, id := range ids {
		want = append(want, []nameForms{formsOf(id)})
	}
	positions, dimensions := map[string][]float64{}, 0
	return positions, s.records(final, d, func(r record) error {
		i, _ := want.find(r.cell(0))
		if i < 0 || r.comment {
			return nil
		}
		position, err := coordinates(r)
		switch {
		case err != nil:
			return err
		case positions[ids[i]] != nil:
			return fmt.Errorf("row %d: a second position for %s: keep one", r.line, ids[i])
		case len(position) < 2 || len(position) > 3 || dimensions > 0 && len(position) != dimensions:
			return fmt.Errorf("row %d has %d coordinates: give every sensor two, or every sensor three", r.line, len(position))
		}
		positions[ids[i]], dimensions = position, len(position)
		return nil
	})
}

func coordinates(r record) (position []float64, err error) {
	for c, cell := range r.cells[1:] {
		if !slices.ContainsFunc(r.cells[c+1:], func(later string) bool { return kindOf(later) == kindNumber }) {
			break // remarks
		}
		v, ok := number.ParseCell(strings.Replace(cell, ",", ".", 1), '.')
		if !ok || math.IsInf(v, 0) {
			return nil, fmt.Errorf("row %d, column %d: %q is not a coordinate", r.line, c+2, clip(cell))
		}
		position = append(position, v)
	}
	return position, nil
}
