package sensorlog

import (
	"cmp"
	"hash/crc32"
	"math"
	"slices"
	"strings"
)

// wideSampleRows bounds a sample of the whole log.
const wideSampleRows = 4000

// sampleThroughout takes rows from all over the log. It picks times by their hash, and keeps
// every row of each, so that rows which share a time stay together.
func (p *parser) sampleThroughout() (rows []record, err error) {
	if len(p.body) < sampleRows/2 || p.clock.columns == nil {
		return p.body, nil
	}
	limit := uint32(math.MaxUint32)
	dropped := func(r record) bool {
		const scramble = 2654435761 // Knuth's multiplier, as checksums of similar times are alike
		return crc32.ChecksumIEEE([]byte(p.clock.text(r)))*scramble > limit
	}
	err = p.rows(survey, func(r record) error {
		if r.filled() == 0 || dropped(r) {
			return nil
		}
		if rows = append(rows, r); len(rows) > wideSampleRows {
			limit /= 2
			rows = slices.DeleteFunc(rows, dropped)
		}
		return nil
	})
	if len(rows) == 0 { // a few times have all the rows
		rows = p.body
	}
	return rows, err
}

// rowSet is a sample of rows, on which columns are tried as labels.
type rowSet struct {
	records []record
	times   []float64
	byTime  []int // the rows' indices
	unique  int   // rows that are no copy of another
}

func (l *layout) newRowSet(records []record) *rowSet {
	s := &rowSet{}
	var contents []string
	for i, r := range records {
		t, ok := float64(i), true
		if l.clock.columns != nil {
			t, ok = l.clock.roughly(r)
		}
		if ok {
			s.byTime = append(s.byTime, len(s.records))
			s.records, s.times, contents = append(s.records, r), append(s.times, t), append(contents, strings.Join(r.cells, "\n"))
		}
	}
	slices.SortStableFunc(s.byTime, func(a, b int) int { return cmp.Compare(s.times[a], s.times[b]) })
	s.unique = distinct(contents)
	return s
}

// series counts the sensors that the labels name.
func (s *rowSet) series(labels ...int) int {
	seen := map[string]bool{}
	for _, r := range s.records {
		seen[r.join(labels)] = true
	}
	return len(seen)
}

// places counts the pairs of a time and a sensor.
func (s *rowSet) places(labels ...int) int {
	type place struct {
		time  float64
		label string
	}
	seen := map[place]bool{}
	for i, r := range s.records {
		seen[place{s.times[i], r.join(labels)}] = true
	}
	return len(seen)
}

// clashes counts the rows that differ from another of their time and sensor.
func (s *rowSet) clashes(labels ...int) int { return s.unique - s.places(labels...) }

// fill is the share of all times at which the average sensor has a row.
func (s *rowSet) fill(labels ...int) float64 {
	return float64(s.places(labels...)) / float64(s.places()*s.series(labels...))
}

// successive visits each row with the one before it in time of the same sensor.
func (s *rowSet) successive(labels []int, visit func(before, r record)) {
	last := map[string]record{}
	for _, i := range s.byTime {
		r := s.records[i]
		label := r.join(labels)
		if before, ok := last[label]; ok {
			visit(before, r)
		}
		last[label] = r
	}
}

// alternates reports whether column c changes back and forth between successive rows of each
// sensor. A column that names devices does so, while one that holds a state changes seldom.
func (s *rowSet) alternates(labels []int, c int) bool {
	rows, commonest := map[[2]string]int{}, map[string]int{}
	for _, r := range s.records {
		pair := [2]string{r.join(labels), r.cell(c)}
		rows[pair]++
		commonest[pair[0]] = max(commonest[pair[0]], rows[pair])
	}
	rarer, changes := len(s.records), 0
	for _, n := range commonest {
		rarer -= n
	}
	s.successive(labels, func(before, r record) { changes += count(before.cell(c) != r.cell(c)) })
	return changes > 2*(len(rows)-len(commonest)) && 2*changes > rarer
}

// inBlocks reports whether the file has each sensor's rows together.
func (s *rowSet) inBlocks(labels ...int) bool {
	blocks := 1
	for i := 1; i < len(s.records); i++ {
		blocks += count(s.records[i].join(labels) != s.records[i-1].join(labels))
	}
	return blocks == s.series(labels...)
}

// smoothsOut reports whether most columns of values jump about, but no longer
// once the sensors are divided by column c.
func (s *rowSet) smoothsOut(labels []int, c int, values []int) bool {
	const (
		smoother = 4  // times; by chance it is near 1
		enough   = 10 // steps
	)
	meanStep := func(labels []int, column int) float64 {
		var sum, steps float64
		s.successive(labels, func(before, r record) {
			a, okA := parseLoosely(before.cell(column))
			b, okB := parseLoosely(r.cell(column))
			if okA && okB {
				sum, steps = sum+math.Abs(b-a), steps+1
			}
		})
		if steps < enough {
			return math.NaN()
		}
		return sum / steps
	}
	smoothed := 0
	for _, column := range values {
		smoothed += count(smoother*meanStep(append(slices.Clone(labels), c), column) < meanStep(labels, column))
	}
	return 2*smoothed >= len(values)
}
