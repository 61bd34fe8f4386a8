package replay

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/files/spelling"
)

// census is what the check of a log finds, before it is played.
type census struct {
	largest   []float64 // per row, the largest size of a reading
	missing   []int     // per input, the ticks without a value
	strangers int       // rows of targets that the scenario does not list

	spellings map[string]string // of the first targets, by a plain form of each
	alike     []string          // two targets that may be one
}

// compare looks for a target that differs from another only in how it is written.
func (c *census) compare(target string) {
	const remembered = 1000
	if len(c.spellings) == remembered || c.alike != nil {
		return
	}
	key := strings.Trim(strings.ToLower(norm.NFKC.String(target)), ". ")
	if other, ok := c.spellings[key]; !ok {
		c.spellings[key] = target
	} else if other != target {
		c.alike = []string{other, target}
	}
}

func (r *Replay) count(rows []sensorlog.Row) {
	c := &r.census
	for _, row := range rows {
		if !r.takes(row.Target) {
			c.strangers++
			continue
		}
		c.compare(row.Target)
		for i, v := range row.Values[:r.rows+len(c.missing)] {
			if i < r.rows && math.Abs(v) > c.largest[i] {
				c.largest[i] = math.Abs(v)
			} else if i >= r.rows && math.IsNaN(v) {
				c.missing[i-r.rows]++
			}
		}
	}
}

// Notes tell in a few lines how the log was read, and warnings what may have been misread.
// For a file they are complete from the start; for a pipe they cover what has been read.
func (r *Replay) Notes() (notes, warnings []string) {
	if r.notes != nil {
		return r.notes, r.warnings
	}
	notes, warnings = r.Stream.Notes()
	// tell adds a line about the series for which something holds, if there are any.
	tell := func(lines *[]string, format string, from, to int, holds func(i int) bool) {
		var names []string
		for i := from; i < to; i++ {
			if holds(i) {
				names = append(names, strconv.Quote(r.series[i].Names[0]))
			}
		}
		if names != nil {
			*lines = append(*lines, fmt.Sprintf(format, spelling.Enumerate(names)))
		}
	}
	absent, end := func(i int) bool { return !r.Found(i) }, r.rows+len(r.input)
	held := func(i int) bool { return r.Found(i) && r.series[i].Role == sensorlog.Input }
	tell(&notes, "the log has nothing for %s: those readings are missing throughout", 0, r.rows, absent)
	tell(&notes, "the log has nothing for the known input %s: it is taken as 0", r.rows, end, absent)
	tell(&notes, "missing values of the known input %s are taken as the value before", r.rows, end,
		func(i int) bool { return held(i) && r.census.missing[i-r.rows] > 0 })
	tell(&notes, "values of the known input %s that share a tick were "+r.mergedAs+": if they are increments, as from an odometer, "+
		"give it `sum: true` under inputs in the scenario", r.rows, end, func(i int) bool { return held(i) && r.Merged(i) > 0 })
	tell(&warnings, "the log has no column with the reported noise of %s, so R holds throughout", 0, len(r.noise),
		func(i int) bool { return r.Found(i) && r.noise[i] != nil && !slices.ContainsFunc(r.noise[i], r.Found) })
	tell(&warnings, "the scenario takes %s for radians, but the readings look like degrees: if they are, give `angle: degrees`", 0, r.rows, r.looksLikeDegrees)
	if alike := r.census.alike; alike != nil {
		warnings = append(warnings, fmt.Sprintf("%+q and %+q are taken for two targets: if they are one, spell them alike", alike[0], alike[1]))
	}
	if r.census.strangers > 0 {
		notes = append(notes, fmt.Sprintf("rows of targets that the scenario does not list, skipped: %d", r.census.strangers))
	}
	return notes, warnings
}

// looksLikeDegrees reports radians that pass two turns, and stay within one turn of degrees.
func (r *Replay) looksLikeDegrees(row int) bool {
	const turn, degreesWithNoise = 2 * math.Pi, 370
	return r.series[row].Turn == turn && r.census.largest[row] > 2*turn && r.census.largest[row] < degreesWithNoise
}
