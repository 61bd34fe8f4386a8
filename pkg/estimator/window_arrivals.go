package estimator

import (
	"math"
	"math/bits"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// In a large network a node takes hundreds of readings on each tick, for dozens of different
// ticks, and most of its time would go in waiting for memory. So a sensor's next reading is
// only queued. The queue is filed in one short loop, whose cache misses overlap, and a tick's
// readings are sorted by row only when it is filtered.

// arrivals is what that takes.
type arrivals struct {
	senders []sender // by sensor
	queue   []arrival
	fullest int      // the most readings that a tick has had
	rows    []rowSet // for sort
}

// sender has a sensor's latest tick and its rows. It has no rows before its first reading,
// or if they are not in one run.
type sender struct {
	newest      int64
	first, rows int32
}

type arrival struct {
	tick int64
	kalman.Reading
}

// longestQueue is enough for the misses to overlap, and keeps the queue itself in the cache.
const longestQueue = 32

// rowSet says which of 64 rows a tick has, and how many it has before those.
type rowSet struct {
	present uint64
	before  int
}

// next reports whether a reading of so many rows fits the sensor and is later than all its
// others. If so it notes the reading, and returns the first row.
func (a *arrivals) next(sensor int, tick int64, rows int) (first int, isNext bool) {
	if sensor < 0 || sensor >= len(a.senders) {
		return 0, false
	}
	s := &a.senders[sensor]
	if isNext = int(s.rows) == rows && tick > s.newest; isNext {
		s.newest = tick
	}
	return int(s.first), isNext
}

// note is for any other reading.
func (a *arrivals) note(sensor int, tick int64, rows []int) {
	for len(a.senders) <= sensor {
		a.senders = append(a.senders, sender{newest: math.MinInt64})
	}
	s := &a.senders[sensor]
	if s.newest = max(s.newest, tick); slices.IsSorted(rows) && rows[len(rows)-1]-rows[0] == len(rows)-1 {
		s.first, s.rows = int32(rows[0]), int32(len(rows))
	}
}

func (a *arrivals) forget(sensor int) {
	if sensor >= 0 && sensor < len(a.senders) {
		a.senders[sensor].rows = 0
	}
}

// add takes the reading of a row that the tick does not have.
func (w *Window) add(tick int64, r kalman.Reading) {
	if len(w.arrivals.queue) == longestQueue {
		w.file()
	}
	w.arrivals.queue = append(w.arrivals.queue, arrival{tick, r})
	w.noteDelay(w.present - tick)
	w.changed(tick)
}

// file moves the queued readings to their ticks.
func (w *Window) file() {
	queue := w.arrivals.queue
	for i := range queue {
		t := w.tick(queue[i].tick)
		if len(t.Readings) == cap(t.Readings) {
			t.Readings = w.arrivals.grown(t.Readings, w.auditor.Places())
		}
		t.Readings = append(t.Readings, queue[i].Reading)
	}
	for i := range queue {
		w.preview.NoteAdded(queue[i].tick, &queue[i].Reading)
	}
	w.arrivals.queue = queue[:0]
}

// replace takes a reading of a sensor of which the tick may have one already.
func (w *Window) replace(tick int64, rows []int, y, variance []float64, count int) {
	w.file()
	t, low, high := w.tick(tick), slices.Min(rows), slices.Max(rows)
	mayHave := slices.ContainsFunc(t.Readings, func(r kalman.Reading) bool { return uint(int(r.Row)-low) <= uint(high-low) })
	if mayHave {
		w.arrivals.sort(t.Readings, w.auditor.Places())
	}
	sorted := len(t.Readings) // those that are added come after them
	for i, row := range rows {
		r, present := reading(row, y, variance, i, count)
		at, found := 0, false
		if mayHave {
			at, found = find(t.Readings[:sorted], row)
		}
		switch {
		case !found && present:
			w.add(tick, r)
			continue
		case found && !present:
			t.Readings, sorted = slices.Delete(t.Readings, at, at+1), sorted-1
		case found && (t.Readings[at].Y != r.Y || t.Readings[at].Variance != r.Variance || t.Readings[at].Count != r.Count):
			t.Readings[at] = r
		default:
			continue
		}
		w.preview.NoteChanged(tick)
		w.noteDelay(w.present - tick)
		w.changed(tick)
	}
}

// grown returns a tick's readings with room for a little more than the fullest tick has needed.
func (a *arrivals) grown(readings []kalman.Reading, places int) []kalman.Reading {
	a.fullest = max(a.fullest, len(readings)+1)
	return append(slices.Grow([]kalman.Reading(nil), min(a.fullest+a.fullest/16+8, places)), readings...)
}

// sort takes linear time: rows are distinct, so a reading's place is the number of rows below its own.
func (a *arrivals) sort(readings []kalman.Reading, places int) {
	sorted := 1
	for sorted < len(readings) && readings[sorted-1].Row < readings[sorted].Row {
		sorted++
	}
	if sorted >= len(readings) {
		return
	}
	a.rows = slices.Grow(a.rows[:0], places/64+1)[:places/64+1]
	clear(a.rows)
	for i := range readings {
		row := uint(readings[i].Row)
		a.rows[row/64].present |= 1 << (row % 64)
	}
	for i, set := range a.rows[:len(a.rows)-1] {
		a.rows[i+1].before = set.before + bits.OnesCount64(set.present)
	}
	for i := 0; i < len(readings); {
		row := uint(readings[i].Row)
		set := a.rows[row/64]
		if to := set.before + bits.OnesCount64(set.present&(1<<(row%64)-1)); to != i {
			readings[i], readings[to] = readings[to], readings[i]
		} else {
			i++
		}
	}
}

// find returns the place of a row's reading among sorted ones.
func find(readings []kalman.Reading, row int) (at int, found bool) {
	return slices.BinarySearchFunc(readings, row, func(r kalman.Reading, row int) int { return int(r.Row) - row })
}
