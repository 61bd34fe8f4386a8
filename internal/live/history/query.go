package history

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/series"
)

const (
	maxBuckets = 400 // of a series, which is about one for two pixels of a chart
	maxEvents  = 100
)

// Read returns a stretch of the history in at most maxBuckets buckets to a series.
// Long stretches come from the roll-ups, so neither time nor memory grows with the stretch.
func (s *Store) Read(ctx context.Context, q series.Query) (series.Range, error) {
	select {
	case s.readers <- struct{}{}:
		defer func() { <-s.readers }()
	case <-ctx.Done():
		return series.Range{}, ctx.Err()
	}
	db := s.db.Load()
	if db == nil {
		return series.Range{}, errors.New("the history cannot be opened; the log says why")
	}
	// SQLite is not given ctx: the pool would drop an interrupted connection, and with
	// it a history that is in memory.
	tx, err := db.BeginTx(context.WithoutCancel(ctx), &sql.TxOptions{ReadOnly: true})
	if err != nil {
		return series.Range{}, err
	}
	defer func() { _ = tx.Rollback() }() // it has changed nothing

	width, rollup := bucketWidth(q.To.Sub(q.From))
	result := series.Range{Width: width}
	if result.Series, err = readBuckets(ctx, tx, q, width, rollup); err != nil {
		return result, err
	}
	if result.Events, err = readEvents(tx, q); err != nil {
		return result, err
	}
	var oldest sql.NullInt64
	if err = tx.QueryRow("SELECT min(time) FROM samples").Scan(&oldest); oldest.Valid {
		result.Oldest = time.UnixMicro(oldest.Int64)
	}
	return result, err
}

// bucketWidth returns the width of a chart's buckets, and the roll-up to build them from,
// which divides that width. The roll-up is 0 if they must be built from the samples.
func bucketWidth(stretch time.Duration) (width, rollup time.Duration) {
	least, unit := stretch/maxBuckets, time.Millisecond
	for _, candidate := range rollupWidths {
		// Half as many buckets still make a good chart.
		if candidate <= 2*least {
			rollup, unit = candidate, candidate
		}
	}
	return least.Truncate(unit) + unit, rollup
}

func readBuckets(ctx context.Context, tx *sql.Tx, q series.Query, width, rollup time.Duration) (map[series.Key][]series.Bucket, error) {
	keys, err := listSeries(tx, q.Wants)
	if err != nil {
		return nil, err
	}
	buckets, open, start := map[series.Key][]series.Bucket{}, map[int64]sums{}, int64(0)
	closeBuckets := func() {
		for id, s := range open {
			n := float64(s.count)
			buckets[keys[id]] = append(buckets[keys[id]], series.Bucket{
				Time: time.UnixMicro(start + int64(s.delay/n)), Mean: s.sum / n, Low: s.low, High: s.high, SD: s.sd / n,
			})
		}
		clear(open)
	}
	var t, id int64
	var row sums
	// Buckets begin at multiples of their width, so a chart does not shimmer as it moves.
	args := []any{floorTo(q.From.UnixMicro(), width), q.To.UnixMicro()}
	query, columns := "SELECT time, series, value, coalesce(sd, 0.0) FROM samples WHERE time BETWEEN ? AND ? ORDER BY time", []any{&t, &id, &row.sum, &row.sd}
	if rollup > 0 {
		query = "SELECT time, series, sum, sum_sd, count, low, high, CAST(sum_delay AS REAL) FROM rollups WHERE time BETWEEN ? AND ? AND width = ? ORDER BY time"
		args, columns = append(args, int64(rollup.Seconds())), append(columns, &row.count, &row.low, &row.high, &row.delay)
	}
	err = eachRow(tx, func(rows *sql.Rows) error {
		if err := rows.Scan(columns...); err != nil {
			return err
		}
		if _, wanted := keys[id]; !wanted {
			return ctx.Err()
		}
		if rollup == 0 {
			row = sums{count: 1, sum: row.sum, low: row.sum, high: row.sum, sd: row.sd}
		}
		if floorTo(t, width) != start {
			closeBuckets()
			start = floorTo(t, width)
		}
		row.delay += float64(row.count) * float64(t-start)
		bucket := open[id]
		bucket.add(row)
		open[id] = bucket
		return ctx.Err()
	}, query, args...)
	closeBuckets()
	return buckets, err
}

// readEvents reads the sensors' events separately from the others, so that frequent changes of
// status cannot use up the limit.
func readEvents(tx *sql.Tx, q series.Query) (events []series.Event, err error) {
	err = eachRow(tx, func(rows *sql.Rows) error {
		var t int64
		var e series.Event
		err := rows.Scan(&t, &e.Kind, &e.Text)
		e.Time = time.UnixMicro(t)
		events = append(events, e)
		return err
	}, `SELECT time, kind, text FROM events WHERE rowid IN (
		SELECT * FROM (SELECT rowid FROM events WHERE time BETWEEN ?1 AND ?2 ORDER BY time DESC LIMIT ?3) UNION
		SELECT * FROM (SELECT rowid FROM events WHERE time BETWEEN ?1 AND ?2 AND kind IN ('fault', 'cleared') ORDER BY time DESC LIMIT ?3)
	) ORDER BY time, rowid`, q.From.UnixMicro(), q.To.UnixMicro(), maxEvents)
	return events, err
}
