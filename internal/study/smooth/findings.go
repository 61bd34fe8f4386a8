package smooth

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Findings summarise the faults that the audit has found, over all ticks and targets.
type Findings []finding

// finding is one kind of fault in one sensor.
type finding struct {
	estimator.Fault        // as last reported
	from, to        int    // its first and last tick in the whole log
	since, until    string // the same, as text
	rows            int
}

// Add takes the faults of a log's tick with index k.
func (found *Findings) Add(log Log, k int, faults []estimator.Fault) {
	for _, f := range faults {
		i := slices.IndexFunc(*found, func(known finding) bool { return known.Sensor == f.Sensor && known.Kind == f.Kind })
		if i < 0 {
			i, *found = len(*found), append(*found, finding{from: math.MaxInt})
		}
		(*found)[i].add(f, log, k)
	}
}

func (f *finding) add(fault estimator.Fault, log Log, k int) {
	tick := log.Skipped + k
	when := fmt.Sprintf("tick %d", tick+1)
	if log.Times != nil {
		when = log.Times[k]
	}
	if f.rows++; tick < f.from {
		f.from, f.since = tick, when
	}
	if tick >= f.to {
		f.Fault, f.to, f.until = fault, tick, when
	}
}

// Lines describes each finding in one line, in the order in which they began.
func (found Findings) Lines(j *Job) (lines []string) {
	slices.SortStableFunc(found, func(a, b finding) int { return a.from - b.from })
	for _, f := range found {
		name, unit := j.Label(f.Sensor, f.Row)
		why := map[estimator.FaultKind]string{
			estimator.Stuck: "is stuck at %.6g", estimator.Offset: "is offset by %+.3g",
			estimator.Drift: "drifts, in the end by %+.3g", estimator.Noisy: "is noisy, with a standard deviation of %.3g",
		}[f.Kind]
		lines = append(lines, fmt.Sprintf("%s %s: on %s, from %s to %s", name, strings.TrimSpace(fmt.Sprintf(why, f.Size)+" "+unit), spelling.Count(f.rows, "row"), f.since, f.until))
	}
	return lines
}
