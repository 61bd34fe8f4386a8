package sensorlog

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"os"
	"slices"
	"strings"
)

const (
	runLength   = 1 << 15 // readings sorted in memory at once
	mergeWidth  = 64      // runs merged at once
	readingSize = 48      // bytes, before the stamp
)

// run is a stretch of a file that holds readings in order of time.
type run struct {
	file     *os.File
	from, to int64
}

// sortReadings orders a log's readings by time on disk, in bounded memory.
// Readings at the same time keep their order.
func sortReadings(s *source, all readings) (readings, error) {
	runs, err := sortedRuns(s, all)
	for err == nil && len(runs) > 1 {
		runs, err = mergeLevel(s, runs)
	}
	return func(_ pass, visit func(reading) error) error { return merge(runs, visit) }, err
}

func sortedRuns(s *source, all readings) ([]run, error) {
	w, err := newRunWriter(s)
	if err != nil {
		return nil, err
	}
	var batch []reading
	flush := func() error {
		slices.SortFunc(batch, func(a, b reading) int {
			return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Log, b.Log), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
		})
		for _, r := range batch {
			if err := w.write(r); err != nil {
				return err
			}
		}
		batch = batch[:0]
		return w.endRun()
	}
	err = all(final, func(r reading) error {
		if batch = append(batch, r); len(batch) == runLength {
			return flush()
		}
		return nil
	})
	if err == nil {
		err = flush()
	}
	return w.runs, err
}

func mergeLevel(s *source, runs []run) ([]run, error) {
	w, err := newRunWriter(s)
	if err != nil {
		return nil, err
	}
	for group := range slices.Chunk(runs, mergeWidth) {
		if err := errors.Join(merge(group, w.write), w.endRun()); err != nil {
			return nil, err
		}
	}
	return w.runs, runs[0].file.Truncate(0)
}

func merge(runs []run, visit func(reading) error) error {
	var cursors []*cursor
	for _, r := range runs {
		c := &cursor{in: bufio.NewReader(io.NewSectionReader(r.file, r.from, r.to-r.from))}
		if err := c.advance(); err != nil {
			return err
		}
		cursors = append(cursors, c)
	}
	for {
		c := slices.MinFunc(cursors, func(a, b *cursor) int { return cmp.Compare(a.head.Time, b.head.Time) })
		if math.IsInf(c.head.Time, 1) {
			return nil
		}
		if err := visit(c.head); errors.Is(err, errStop) {
			return nil
		} else if err != nil {
			return err
		}
		if err := c.advance(); err != nil {
			return err
		}
	}
}

// cursor reads a run. Past its end, the head's time is infinite.
type cursor struct {
	in   *bufio.Reader
	head reading
	buf  [readingSize]byte
}

func (c *cursor) advance() error {
	_, err := io.ReadFull(c.in, c.buf[:])
	if errors.Is(err, io.EOF) {
		c.head.Time = math.Inf(1)
		return nil
	}
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(c.buf[8*i:]) }
	c.head = reading{
		Stamp: c.head.Stamp, Target: c.head.Target, Lost: word(4)&1 == 1, Log: int32(word(5)),
		Time: math.Float64frombits(word(0)), Value: math.Float64frombits(word(1)),
		Line: int64(word(2)), Column: int32(word(3) >> 32), Slot: int32(word(3)),
	}
	if size := word(4) >> 1; err == nil && size > 0 {
		stamp := make([]byte, size)
		_, err = io.ReadFull(c.in, stamp)
		c.head.Stamp, c.head.Target, _ = strings.Cut(string(stamp), "\n")
	}
	return err
}

// runWriter writes runs one after another to a temporary file.
type runWriter struct {
	out   *bufio.Writer
	open  run
	runs  []run
	stamp string // the last in the open run
}

func newRunWriter(s *source) (*runWriter, error) {
	file, err := s.scratch()
	return &runWriter{out: bufio.NewWriter(file), open: run{file: file}}, err
}

func (w *runWriter) write(r reading) error {
	stamp := r.Stamp + "\n" + r.Target
	if stamp == w.stamp {
		stamp = "" // as before
	} else {
		w.stamp = stamp
	}
	buf := w.out.AvailableBuffer()
	for _, word := range [...]uint64{
		math.Float64bits(r.Time), math.Float64bits(r.Value), uint64(r.Line), uint64(r.Column)<<32 | uint64(r.Slot),
		uint64(len(stamp)<<1 | count(r.Lost)), uint64(r.Log),
	} {
		buf = binary.LittleEndian.AppendUint64(buf, word)
	}
	buf = append(buf, stamp...)
	w.open.to += int64(len(buf))
	_, err := w.out.Write(buf)
	return err
}

func (w *runWriter) endRun() error {
	w.runs = append(w.runs, w.open)
	w.open.from, w.stamp = w.open.to, ""
	return w.out.Flush()
}
