package smooth

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// health holds the audit's verdicts on a log's ticks.
type health struct {
	degraded []bool              // per tick: the readings do not fit the model, or contradict each other
	faults   [][]estimator.Fault // per tick; nil if there are none at all
	mistuned []estimator.Mistuning
}

// record stores one tick's verdict. Ticks arrive from last to first, so the mistuning that is
// kept for each noise is the latest.
func (h *health) record(tick int64, verdict estimator.Health) {
	h.degraded[tick-1] = verdict.Misfit || verdict.Ambiguous
	if len(verdict.Faulty) > 0 {
		if h.faults == nil {
			h.faults = make([][]estimator.Fault, len(h.degraded))
		}
		h.faults[tick-1] = slices.Clone(verdict.Faulty)
	}
	h.mistuned = withMistunings(h.mistuned, verdict.Mistuned)
}

// withMistunings appends the mistunings whose entry of Q or R is not yet in the list.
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

// Faults describes the faulty sensors, with one line for each sensor and kind of fault.
func (all Results) Faults() []string {
	var found Findings
	for _, r := range all {
		for k, faults := range r.faults {
			found.Add(r.log, k, faults)
		}
	}
	return found.Lines(all[0].Job)
}

func (j *Job) rowOf(sensor, row int) sensorRow {
	return j.rows[row+slices.IndexFunc(j.rows, func(r sensorRow) bool { return r.sensor == sensor })]
}

// Label is the name of a sensor's row, as a log has it, and its unit if that is known.
func (j *Job) Label(sensor, row int) (name, unit string) {
	r := j.rowOf(sensor, row)
	return r.Name, j.unitOf(r)
}

// unitOf returns the unit of the output that the row reads, or that has the row's name.
func (j *Job) unitOf(row sensorRow) string {
	for _, q := range j.quantities {
		if q.Unit != "" && (row.reads(q) || q.Name == row.Name) {
			return q.Unit
		}
	}
	return ""
}

func (all Results) mistuned() (list []estimator.Mistuning) {
	for _, r := range all {
		list = withMistunings(list, r.mistuned)
	}
	return list
}

// mistunings warns of entries of Q and R that the readings show to be far off. Entries that
// are off in the same direction share a warning.
func (all Results) mistunings() (warnings []string) {
	type kind struct{ ofQ, tooLarge bool }
	var kinds []kind
	names, factors := map[kind][]string{}, map[kind][]float64{}
	for _, m := range all.mistuned() {
		k := kind{m.Sensor < 0, m.Factor < 1}
		if names[k] == nil {
			kinds = append(kinds, k)
		}
		if factors[k] = append(factors[k], max(m.Factor, 1/m.Factor)); k.ofQ {
			names[k] = append(names[k], all[0].scenario.States[m.Index])
		} else {
			names[k] = append(names[k], all[0].rowOf(m.Sensor, m.Index).Name)
		}
	}
	for _, k := range kinds {
		what, way := "R of the sensor", "small"
		if k.ofQ {
			what = "Q of the state"
		}
		if len(names[k]) > 1 {
			what += "s"
		}
		if k.tooLarge {
			way = "large"
		}
		span := slices.Compact([]string{roughly(slices.Min(factors[k])), roughly(slices.Max(factors[k]))})
		warnings = append(warnings, fmt.Sprintf("%s %s is about %s times too %s for this log: kalmesh calibrate finds the noise that fits",
			what, spelling.Enumerate(names[k]), strings.Join(span, " to "), way))
	}
	return warnings
}

// roughly keeps two digits, and writes no exponent.
func roughly(v float64) string { return strconv.FormatFloat(spelling.Round(v, 2), 'f', -1, 64) }
