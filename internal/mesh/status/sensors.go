package status

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// followFaults logs the sensors that have been named or cleared since the last tick.
func (r *Reporter) followFaults(f *Facts) {
	if len(f.Faulty) == 0 && len(r.faults) == 0 {
		return
	}
	slices.SortFunc(f.Faulty, func(a, b Fault) int { return cmp.Compare(a.ID, b.ID) })
	if slices.EqualFunc(f.Faulty, r.faults, func(a, b Fault) bool { return a.ID == b.ID && a.Kind == b.Kind }) {
		return
	}
	r.verdict.Faulty = nil
	for _, fault := range f.Faulty {
		r.verdict.Faulty = append(r.verdict.Faulty, wire.Fault{Sensor: fault.ID, Kind: string(fault.Kind)})
		if !Names(r.faults, fault.ID) {
			r.warn(fault.ID, "sensor "+fault.ID+" is faulty: "+fault.describe(), "fault", fault.Kind, "tick", f.Tick)
		}
	}
	for _, fault := range r.faults {
		if !Names(f.Faulty, fault.ID) {
			r.config.Log.Info("sensor "+fault.ID+" has recovered", "tick", f.Tick)
		}
	}
	r.faults = append(r.faults[:0], f.Faulty...)
}

// Names reports whether one of the faults is of a sensor.
func Names(faults []Fault, id string) bool {
	return slices.ContainsFunc(faults, func(f Fault) bool { return f.ID == id })
}

func (f Fault) describe() string {
	what := "it"
	if f.Row > 0 {
		what = fmt.Sprintf("its value %d", f.Row+1)
	}
	switch f.Kind {
	case estimator.Stuck:
		return fmt.Sprintf("%s is stuck at %.6g", what, f.Size)
	case estimator.Offset:
		return fmt.Sprintf("%s has an offset of %+.3g", what, f.Size)
	case estimator.Drift:
		return fmt.Sprintf("%s drifts, and is now off by %+.3g", what, f.Size)
	}
	return fmt.Sprintf("%s is noisy, with a standard deviation of %.3g", what, f.Size)
}

// followMistunings warns once of each variance, however often the finding comes and goes.
func (r *Reporter) followMistunings(f *Facts) {
	for _, m := range f.Mistuned {
		if slices.ContainsFunc(r.mistunings, func(old Mistuning) bool { return old.ID == m.ID && old.Index == m.Index }) {
			continue
		}
		r.mistunings = append(r.mistunings, m)
		what, direction := "R of sensor "+m.ID, "small"
		switch {
		case m.ID == "":
			what = "Q of state " + r.stateName(m.Index)
		case m.Index > 0:
			what += fmt.Sprintf(", row %d,", m.Index+1)
		}
		if m.Factor < 1 {
			direction = "large"
		}
		r.warn(m.ID, fmt.Sprintf("%s is about %.0f times too %s for the readings; `kalmesh calibrate` learns the noise from a log",
			what, max(m.Factor, 1/m.Factor), direction), "tick", f.Tick)
	}
}

// warn only informs of another node's sensor, so that a fault is one warning and not
// one from each node.
func (r *Reporter) warn(sensor, text string, attributes ...any) {
	level := slog.LevelWarn
	if self := r.config.Self; self != "" && sensor != "" && sensor != self {
		level = slog.LevelInfo
	}
	r.config.Log.Log(context.Background(), level, text, attributes...)
}
