package history

import (
	"context"
	"database/sql"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/kalmesh/kalmesh/internal/files/estimatetable"
	"github.com/kalmesh/kalmesh/internal/files/textfile"
	"github.com/kalmesh/kalmesh/internal/live/series"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// timeLayout is RFC 3339 with all the digits that the history has.
const timeLayout = "2006-01-02T15:04:05.000000Z"

// Export is a history as it was when it was opened, whatever is written meanwhile.
type Export struct {
	Path string
	db   *sql.DB
	tx   *sql.Tx // nil if the history has no tables yet
}

// Span is the times from From up to but not including To. A zero time is no limit.
type Span struct{ From, To time.Time }

// OpenExport reads the history in a data folder, or a history file such as a backup.
func OpenExport(path string) (*Export, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, FileName)
	}
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("there is no %s; give the folder that run or observer had as --data", path)
	}
	db, err := sql.Open("sqlite", fileURI(path, "mode=ro&_pragma=busy_timeout(5000)"))
	if err != nil {
		return nil, err
	}
	e := &Export{Path: path, db: db}
	empty, err := checkVersion(db)
	if err == nil && !empty {
		e.tx, err = db.Begin()
	}
	if err != nil {
		e.Close()
		return nil, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return e, nil
}

// Close ends the export. Nothing was written, so nothing can be lost.
func (e *Export) Close() {
	if e.tx != nil {
		_ = e.tx.Rollback()
	}
	_ = e.db.Close()
}

func (e *Export) series(kinds ...series.Kind) (keys map[int64]series.Key, hasTargets bool, err error) {
	if e.tx != nil {
		keys, err = listSeries(e.tx, func(key series.Key) bool { return slices.Contains(kinds, key.Kind) })
	}
	for _, key := range keys {
		hasTargets = hasTargets || key.Target != ""
	}
	return keys, hasTargets, err
}

// eachSample goes through those of the given series in the order of time.
func (e *Export) eachSample(ctx context.Context, span Span, keys map[int64]series.Key, take func(sample) error) error {
	if len(keys) == 0 {
		return nil
	}
	from, to := int64(math.MinInt64), int64(math.MaxInt64)
	if !span.From.IsZero() {
		from = span.From.UnixMicro()
	}
	if !span.To.IsZero() {
		to = span.To.UnixMicro()
	}
	var s sample
	var id int64
	var sd sql.NullFloat64
	return eachRow(e.tx, func(rows *sql.Rows) error {
		if err := errors.Join(ctx.Err(), rows.Scan(&s.time, &id, &s.value, &sd)); err != nil {
			return err
		}
		var wanted bool
		if s.key, wanted = keys[id]; !wanted {
			return nil
		}
		if s.sd = sd.Float64; !sd.Valid {
			s.sd = math.NaN()
		}
		return take(s)
	}, "SELECT time, series, value, sd FROM samples WHERE time >= ? AND time < ? ORDER BY time, series", from, to)
}

// Table writes the central estimates as run --table does, and counts the rows. It has
// columns for every output that the history has known.
func (e *Export) Table(ctx context.Context, out io.Writer, span Span) (count int, err error) {
	keys, hasTargets, err := e.series(series.Estimate, series.Status, series.Outlier, series.Fault)
	if err != nil {
		return 0, err
	}
	layout, columns := estimatetable.Layout{Timed: true, Targets: hasTargets}, map[string]int{}
	for _, id := range slices.Sorted(maps.Keys(keys)) {
		if _, known := columns[keys[id].Name]; !known && keys[id].Kind == series.Estimate {
			columns[keys[id].Name], layout.Names = len(layout.Names), append(layout.Names, keys[id].Name)
		}
	}
	table, now := estimatetable.New(out, layout), int64(0)
	rows := map[string]*estimatetable.Row{} // of the time now, by target
	writeRows := func() (err error) {
		if ofAll := rows[""]; hasTargets && ofAll != nil { // the row without a target lists the faulty sensors
			delete(rows, "")
			for _, row := range rows {
				row.Faulty = ofAll.Faulty
			}
		}
		for _, target := range slices.Sorted(maps.Keys(rows)) {
			count, err = count+1, table.Write(*rows[target]) // the table keeps its first error
		}
		clear(rows)
		return err
	}
	err = e.eachSample(ctx, span, keys, func(s sample) (err error) {
		if s.time != now {
			now, err = s.time, writeRows()
		}
		row := rows[s.key.Target]
		if row == nil {
			unknown := slices.Repeat([]float64{math.NaN()}, len(columns))
			row = &estimatetable.Row{Time: spellTime(now), Target: s.key.Target, Status: string(wire.OK), Values: unknown, Variances: slices.Clone(unknown)}
			rows[s.key.Target] = row
		}
		addToRow(row, s, columns[s.key.Name])
		return err
	})
	if err = errors.Join(err, writeRows()); err == nil {
		_, err = table.Close(true)
	}
	return count, err
}

func addToRow(row *estimatetable.Row, s sample, column int) {
	switch key := s.key; {
	case key.Kind == series.Estimate:
		row.Values[column], row.Variances[column] = s.value, s.sd*s.sd
	case key.Kind == series.Status:
		row.Status = key.Name
	case key.Kind == series.Fault:
		row.Faulty = append(row.Faulty, estimatetable.Fault{Sensor: key.Name, Kind: key.Part})
	case !slices.Contains(row.Outliers, key.Name):
		row.Outliers = append(row.Outliers, key.Name)
	}
}

// Readings writes a log with a row for each value, and counts the rows.
func (e *Export) Readings(ctx context.Context, out io.Writer, span Span) (count int, err error) {
	keys, hasTargets, err := e.series(series.Reading, series.Input, series.Reported)
	if err != nil {
		return 0, err
	}
	names, log := logNames(keys), csv.NewWriter(out)
	write := func(when, target, sensor, value string) error {
		if hasTargets {
			return log.Write([]string{when, textfile.SafeCell(target), sensor, value})
		}
		return log.Write([]string{when, sensor, value})
	}
	if err := write("time", "target", "sensor", "value"); err != nil {
		return 0, err
	}
	err = e.eachSample(ctx, span, keys, func(s sample) error {
		count++
		return write(spellTime(s.time), s.key.Target, names[s.key], strconv.FormatFloat(s.value, 'g', -1, 64))
	})
	if log.Flush(); err == nil {
		err = log.Error()
	}
	return count, err
}

// logNames returns each series' name as a replay expects it: id, or id.1 and id.2 for several
// rows, u for the input, and id.field for reported noise.
func logNames(keys map[int64]series.Key) map[series.Key]string {
	severalRows, names := map[string]bool{}, map[series.Key]string{}
	for _, key := range keys {
		severalRows[key.Name] = severalRows[key.Name] || key.Part != "1" && key.Kind != series.Reported
	}
	for _, key := range keys {
		name := key.Name
		if key.Kind == series.Input {
			name = "u"
		}
		if severalRows[key.Name] || key.Kind == series.Reported {
			name += "." + key.Part
		}
		names[key] = textfile.SafeCell(name)
	}
	return names
}

func spellTime(t int64) string { return time.UnixMicro(t).UTC().Format(timeLayout) }
