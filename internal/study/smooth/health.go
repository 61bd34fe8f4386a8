package smooth

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// health is what the audit has said of a log's ticks.
type health struct {
	doubtful []bool              // per tick: a misfit, or ambiguous
	faults   [][]estimator.Fault // per tick; nil if there are none at all
	mistuned []estimator.Mistuning
}

// record takes the ticks from the last to the first, so the last word on each noise stands.
func (h *health) record(tick int64, said estimator.Health) {
	h.doubtful[tick-1] = said.Misfit || said.Ambiguous
	if len(said.Faulty) > 0 {
		if h.faults == nil {
			h.faults = make([][]estimator.Fault, len(h.doubtful))
		}
		h.faults[tick-1] = slices.Clone(said.Faulty)
	}
	h.mistuned = withMistunings(h.mistuned, said.Mistuned)
}

// withMistunings adds those of a noise that is not yet listed.
func withMistunings(list, more []estimator.Mistuning) []estimator.Mistuning {
	for _, m := range more {
		if !slices.ContainsFunc(list, func(known estimator.Mistuning) bool { return known.Sensor == m.Sensor && known.Index == m.Index }) {
			list = append(list, m)
		}
	}
	return list
}

func (h *health) faultsAt(k int) []estimator.Fault {
	if h.faults == nil {
		return nil
	}
	return h.faults[k]
}

func (h *health) isFaulty(k, sensor int) bool {
	return slices.ContainsFunc(h.faultsAt(k), func(f estimator.Fault) bool { return f.Sensor == sensor })
}

func (h *health) isStuck(k, sensor int) bool {
	return slices.ContainsFunc(h.faultsAt(k), func(f estimator.Fault) bool { return f.Sensor == sensor && f.Kind == estimator.Stuck })
}

// finding is one kind of fault in one sensor, over all ticks and targets.
type finding struct {
	estimator.Fault     // as it was last
	from, to        int // ticks of the whole log
	since, until    string
	rows            int
}

// Faults say which sensors were named, when and why, in a line for each sensor and kind.
func (all Results) Faults() (lines []string) {
	var found []*finding
	for _, r := range all {
		for k, faults := range r.faults {
			for _, f := range faults {
				i := slices.IndexFunc(found, func(known *finding) bool { return known.Sensor == f.Sensor && known.Kind == f.Kind })
				if i < 0 {
					i, found = len(found), append(found, &finding{from: math.MaxInt})
				}
				found[i].add(f, r, k)
			}
		}
	}
	slices.SortStableFunc(found, func(a, b *finding) int { return a.from - b.from })
	for _, f := range found {
		row := all[0].rowOf(f.Sensor, f.Row)
		why := map[estimator.FaultKind]string{
			estimator.Stuck: "is stuck at %.6g", estimator.Offset: "is offset by %+.3g",
			estimator.Drift: "drifts, in the end by %+.3g", estimator.Noisy: "is noisy, with a standard deviation of %.3g",
		}[f.Kind]
		lines = append(lines, fmt.Sprintf("%s %s: on %d rows, from %s to %s",
			row.Name, strings.TrimSpace(fmt.Sprintf(why, f.Size)+" "+all[0].unitOf(row)), f.rows, f.since, f.until))
	}
	return lines
}

func (f *finding) add(fault estimator.Fault, r *Result, k int) {
	tick := r.log.Skipped + k
	when := fmt.Sprintf("tick %d", tick+1)
	if r.log.Times != nil {
		when = r.log.Times[k]
	}
	if f.rows++; tick < f.from {
		f.from, f.since = tick, when
	}
	if tick >= f.to {
		f.Fault, f.to, f.until = fault, tick, when
	}
}

func (j *Job) rowOf(sensor, row int) sensorRow {
	return j.rows[row+slices.IndexFunc(j.rows, func(r sensorRow) bool { return r.sensor == sensor })]
}

// unitOf is that of the output which the row reads, or which has its name.
func (j *Job) unitOf(row sensorRow) string {
	for _, q := range j.quantities {
		if q.Unit != "" && (row.reads(q) || q.Name == row.Name) {
			return q.Unit
		}
	}
	return ""
}

// mistunings warn once of each noise that the readings show to be far off.
func (all Results) mistunings() (warnings []string) {
	var list []estimator.Mistuning
	for _, r := range all {
		list = withMistunings(list, r.mistuned)
	}
	for _, m := range list {
		var what string
		if m.Sensor < 0 {
			what = "Q of the state " + all[0].scenario.States[m.Index]
		} else {
			what = "R of the sensor " + all[0].rowOf(m.Sensor, m.Index).Name
		}
		factor, way := m.Factor, "small"
		if factor < 1 {
			factor, way = 1/factor, "large"
		}
		warnings = append(warnings, fmt.Sprintf("%s is about %s times too %s for this log: kalmesh calibrate finds the noise that fits", what, roughly(factor), way))
	}
	return warnings
}

// roughly keeps two digits, and writes no exponent.
func roughly(v float64) string {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', 2, 64), 64) // it was just written
	return strconv.FormatFloat(v, 'f', -1, 64)
}
