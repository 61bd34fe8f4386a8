package history

import (
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/series"
)

const (
	// flushInterval is about how much a crash loses.
	flushInterval = 500 * time.Millisecond
	// maxQueued limits the rows that wait for the disk, which then take about 6 MB.
	maxQueued = 1 << 16
	// closeWait is how long a program that is ending waits for a disk that hangs.
	closeWait = 5 * time.Second
	// remindInterval is the time between two warnings that rows are still being dropped.
	remindInterval = 10 * time.Minute
	maxReaders     = 2
)

// Config says where a history is kept.
type Config struct {
	// Dir is the data folder. Without one the history is kept in memory, and holds less than
	// Keep if it grows too large.
	Dir  string
	Keep time.Duration
	Log  *slog.Logger
}

// Store is a history that is being written. Adding to it only fills a queue, which a
// goroutine empties into the database, so the disk can never hold up an estimate.
type Store struct {
	path    string // empty in memory
	log     *slog.Logger
	db      atomic.Pointer[sql.DB] // nil while it cannot be opened
	readers chan struct{}

	mu    sync.Mutex
	queue batch

	dropped atomic.Uint64
	failing atomic.Bool

	// These belong to the writing goroutine.
	writer   writer
	taken    batch // from the queue, and not yet written
	reported uint64
	warnedAt time.Time

	stop, stopped chan struct{}
}

type batch struct {
	samples []sample
	events  []series.Event
}

type sample struct {
	key       series.Key
	time      int64
	value, sd float64 // sd is NaN if there is none
}

func (b *batch) rows() int { return len(b.samples) + len(b.events) }

func (b *batch) reset() { b.samples, b.events = b.samples[:0], b.events[:0] }

// Open creates a history, or continues the one in the folder. It fails only if a newer version
// of the program wrote that. Any other error is logged, and opening is retried.
func Open(config Config) (*Store, error) {
	s, err := open(config)
	if err == nil {
		go s.run()
	}
	return s, err
}

func open(config Config) (*Store, error) {
	s := &Store{
		log: config.Log, writer: writer{keep: config.Keep, memoryBytes: memoryBytes},
		readers: make(chan struct{}, maxReaders), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	if config.Dir != "" {
		s.path, s.writer.memoryBytes = filepath.Join(config.Dir, FileName), 0
	}
	err := s.withDatabase(func(*sql.DB) error { return nil })
	if errors.Is(err, errNewer) {
		return nil, fmt.Errorf("%s: %w", s.path, err)
	}
	s.report(err)
	return s, nil
}

// withDatabase opens the database if need be. One that proves damaged is set aside,
// and the work is done on a new one.
func (s *Store) withDatabase(work func(*sql.DB) error) error {
	attempt := func() error {
		if s.db.Load() == nil {
			db, err := openForWriting(s.path)
			if err != nil {
				return err
			}
			s.db.Store(db)
		}
		return work(s.db.Load())
	}
	err := attempt()
	if !isDamage(err) {
		return err
	}
	s.closeDatabase()
	aside, renameErr := setAside(s.path)
	if renameErr != nil {
		return errors.Join(err, renameErr)
	}
	s.log.Warn("the history cannot be read, so a new one begins", "kept", aside, "cause", err)
	return attempt()
}

func (s *Store) closeDatabase() {
	if db := s.db.Swap(nil); db != nil {
		_ = db.Close() // what was committed is in the write-ahead log
	}
}

// add queues rows all together or not at all, so that a tick is never half there.
func (s *Store) add(b *batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queue.rows()+b.rows() > maxQueued {
		s.dropped.Add(uint64(b.rows()))
		return
	}
	s.queue.samples, s.queue.events = append(s.queue.samples, b.samples...), append(s.queue.events, b.events...)
}

func (s *Store) run() {
	defer close(s.stopped)
	defer s.closeDatabase()
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	for {
		select {
		case now := <-ticker.C:
			s.report(s.flush(now))
		case <-s.stop:
			if err := s.flush(time.Now()); err != nil {
				s.log.Warn("the end of the history could not be written", "file", s.path, "cause", err)
			}
			return
		}
	}
}

// flush writes the queued rows. It keeps those that it cannot write for the next call, so a
// failure that ends before the queue is full loses nothing.
func (s *Store) flush(now time.Time) error {
	return s.withDatabase(func(db *sql.DB) error {
		// Pruning comes first, since on a full disk the freed pages make room for the write.
		pruneErr := s.writer.prune(db, now)
		if err := s.writeTaken(db); err != nil {
			return err
		}
		s.mu.Lock()
		s.taken, s.queue = s.queue, s.taken
		s.mu.Unlock()
		return errors.Join(pruneErr, s.writeTaken(db))
	})
}

func (s *Store) writeTaken(db *sql.DB) error {
	err := s.writer.write(db, &s.taken)
	if err == nil {
		s.taken.reset()
	}
	return err
}

// report logs when trouble begins and ends, and now and then while it lasts.
func (s *Store) report(err error) {
	dropped, wasFailing := s.dropped.Load(), s.failing.Swap(err != nil)
	remind := time.Since(s.warnedAt) > remindInterval
	switch {
	case err != nil && (!wasFailing || remind):
		s.log.Warn("the history cannot be written; the estimates go on without it", "file", s.path, "cause", err)
	case err == nil && wasFailing:
		s.log.Warn("the history is being written again", "dropped_rows", dropped-s.reported)
	case dropped > s.reported && remind:
		s.log.Warn("rows come faster than the history can be written, so it has gaps", "dropped_rows", dropped-s.reported)
	default:
		return
	}
	if s.warnedAt = time.Now(); err == nil {
		s.reported = dropped
	}
}

// Failing reports whether the last write failed.
func (s *Store) Failing() bool { return s.failing.Load() }

// Dropped counts the rows that were lost because the queue was full.
func (s *Store) Dropped() uint64 { return s.dropped.Load() }

// Close writes what is queued. Call it once.
func (s *Store) Close() {
	close(s.stop)
	select {
	case <-s.stopped:
	case <-time.After(closeWait):
		s.log.Warn("the disk does not answer, so the end of the history may be lost", "file", s.path)
	}
}
