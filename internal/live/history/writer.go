package history

import (
	"database/sql"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/series"
)

// rollupWidths are the lengths of time over which samples are also stored as sums, for long
// charts.
var rollupWidths = []time.Duration{time.Minute, 10 * time.Minute, 2 * time.Hour}

const (
	pruneInterval = time.Minute
	// pruneRows bounds one deletion, so that a much shorter --keep does not hold up new rows.
	pruneRows = 50_000
	// memoryBytes is where a history in memory begins to lose its oldest rows.
	memoryBytes = 16 << 20
)

// writer has the SQL that changes the database.
type writer struct {
	keep        time.Duration
	memoryBytes int64     // the limit of a history in memory, and 0 on disk
	prunedAt    time.Time // when prune last found nothing to delete
	sweptAt     time.Time // when sweepTargets last ran
}

// sums summarises the samples in a stretch of time: a row of the table rollups, or a chart's
// bucket.
type sums struct {
	count              int64
	sum, low, high, sd float64
	delay              float64 // the sum of the samples' times after the start of the stretch, in µs
}

func (s *sums) add(other sums) {
	if s.count == 0 {
		s.low, s.high = other.low, other.high
	}
	*s = sums{s.count + other.count, s.sum + other.sum, min(s.low, other.low), max(s.high, other.high), s.sd + other.sd, s.delay + other.delay}
}

type rollupKey struct {
	width        time.Duration
	time, series int64
}

// floorTo rounds a time in microseconds down to a multiple of the width.
func floorTo(t int64, width time.Duration) int64 {
	w := width.Microseconds()
	return t - (t%w+w)%w
}

// write stores a batch and its roll-ups in one transaction, so they always agree.
func (w *writer) write(db *sql.DB, b *batch) error {
	if b.rows() == 0 {
		return nil
	}
	return transact(db, func(tx *sql.Tx) error {
		rollups, err := insertSamples(tx, b.samples)
		if err != nil {
			return err
		}
		for _, e := range b.events {
			if _, err := tx.Exec("INSERT INTO events VALUES (?, '', ?, ?)", e.Time.UnixMicro(), e.Kind, e.Text); err != nil {
				return err
			}
		}
		return addRollups(tx, rollups)
	})
}

func insertSamples(tx *sql.Tx, samples []sample) (map[rollupKey]sums, error) {
	insert, err := tx.Prepare("INSERT INTO samples VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING")
	if err != nil {
		return nil, err
	}
	defer insert.Close()
	ids, rollups := map[series.Key]int64{}, map[rollupKey]sums{}
	for _, s := range samples {
		id, known := ids[s.key]
		if !known {
			if id, err = seriesID(tx, s.key); err != nil {
				return nil, err
			}
			ids[s.key] = id
		}
		sd := sql.NullFloat64{Valid: !math.IsNaN(s.sd)}
		if sd.Valid {
			sd.Float64 = s.sd
		}
		result, err := insert.Exec(s.time, id, s.value, sd)
		if err != nil {
			return nil, err
		}
		if added, _ := result.RowsAffected(); added == 0 {
			continue // such as a retained reading, which comes again after a restart
		}
		for _, width := range rollupWidths {
			key := rollupKey{width, floorTo(s.time, width), id}
			rollup := rollups[key]
			rollup.add(sums{1, summable(s.value), s.value, s.value, summable(sd.Float64), float64(s.time - key.time)})
			rollups[key] = rollup
		}
	}
	return rollups, nil
}

// summable keeps an absurd value from making a sum infinite, or NaN.
func summable(v float64) float64 { return min(max(v, -1e290), 1e290) }

func seriesID(tx *sql.Tx, key series.Key) (id int64, err error) {
	args := []any{string(key.Kind), key.Name, key.Part, key.Target}
	err = tx.QueryRow("SELECT id FROM series WHERE (kind, name, part, target) = (?, ?, ?, ?)", args...).Scan(&id)
	if errors.Is(err, sql.ErrNoRows) {
		err = tx.QueryRow("INSERT INTO series (kind, name, part, target) VALUES (?, ?, ?, ?) RETURNING id", args...).Scan(&id)
	}
	return id, err
}

func addRollups(tx *sql.Tx, rollups map[rollupKey]sums) error {
	upsert, err := tx.Prepare(`INSERT INTO rollups VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
		count = count + excluded.count, sum = sum + excluded.sum, low = min(low, excluded.low), high = max(high, excluded.high),
		sum_sd = sum_sd + excluded.sum_sd, sum_delay = sum_delay + excluded.sum_delay`)
	if err != nil {
		return err
	}
	defer upsert.Close()
	for key, s := range rollups {
		if _, err := upsert.Exec(int64(key.width.Seconds()), key.time, key.series, s.count, s.sum, s.low, s.high, s.sd, int64(s.delay)); err != nil {
			return err
		}
	}
	return nil
}

// prune deletes a batch of the rows that are older than w.keep, or that exceed the memory
// limit. SQLite reuses the freed pages, so the file stops growing.
func (w *writer) prune(db *sql.DB, now time.Time) error {
	if w.memoryBytes == 0 && now.Sub(w.prunedAt).Abs() < pruneInterval {
		return nil
	}
	cutoff, rows := now.Add(-w.keep).UnixMicro(), pruneRows
	return transact(db, func(tx *sql.Tx) error {
		var used, oldest int64
		err := tx.QueryRow(`SELECT (page_count - freelist_count) * page_size, coalesce((SELECT min(time) FROM samples), ?)
			FROM pragma_page_count, pragma_freelist_count, pragma_page_size`, cutoff).Scan(&used, &oldest)
		if err != nil {
			return err
		}
		if w.memoryBytes > 0 && used > w.memoryBytes {
			const rowBytes = 32
			cutoff, rows = math.MaxInt64, int((used-w.memoryBytes*7/8)/rowBytes)
		}
		if oldest >= cutoff {
			w.prunedAt = now
			return nil
		}
		var reached int64
		err = tx.QueryRow("SELECT max(time) + 1 FROM (SELECT time FROM samples WHERE time < ? ORDER BY time LIMIT ?)", cutoff, rows).Scan(&reached)
		if err != nil {
			return err
		}
		if err := deleteBefore(tx, reached); err != nil {
			return err
		}
		return w.sweepTargets(tx, now)
	})
}

// sweepTargets deletes the series of targets that have no rows left, which would otherwise
// pile up as ids come and go. On disk it checks the widest roll-up, since the samples are too
// many to scan.
func (w *writer) sweepTargets(tx *sql.Tx, now time.Time) error {
	query := `DELETE FROM series WHERE target != '' AND id NOT IN (SELECT series FROM samples);
		DELETE FROM rollups WHERE series NOT IN (SELECT id FROM series)`
	if w.memoryBytes == 0 {
		if now.Sub(w.sweptAt).Abs() < time.Hour {
			return nil
		}
		query = fmt.Sprintf("DELETE FROM series WHERE target != '' AND id NOT IN (SELECT series FROM rollups WHERE width = %.0f)", slices.Max(rollupWidths).Seconds())
	}
	w.sweptAt = now
	_, err := tx.Exec(query)
	return err
}

func deleteBefore(tx *sql.Tx, t int64) error {
	for _, table := range []string{"samples", "events"} {
		if _, err := tx.Exec(fmt.Sprintf("DELETE FROM %s WHERE time < ?", table), t); err != nil {
			return err
		}
	}
	for _, width := range rollupWidths {
		if _, err := tx.Exec("DELETE FROM rollups WHERE width = ? AND time < ?", int64(width.Seconds()), floorTo(t, width)); err != nil {
			return err
		}
	}
	return nil
}
