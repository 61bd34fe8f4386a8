package smooth

import (
	"fmt"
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

// Faults say which sensors were named, when and why, in a line for each sensor and kind.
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

// unitOf is that of the output which the row reads, or which has its name.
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

// mistunings warn of the noise that the readings show to be far off: once for all sensors
// or states that are off in the same way.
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
			what, Listed(names[k]), strings.Join(span, " to "), way))
	}
	return warnings
}

// Listed joins names, or the first of many.
func Listed(names []string) string {
	const most = 8
	if len(names) > most+1 {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// roughly keeps two digits, and writes no exponent.
func roughly(v float64) string {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', 2, 64), 64) // it was just written
	return strconv.FormatFloat(v, 'f', -1, 64)
}
