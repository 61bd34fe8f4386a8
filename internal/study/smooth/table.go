package smooth

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/files/estimatetable"
)

// The statuses of a row of the table.
const (
	statusOK           = "ok"           // a reading of this tick was used
	statusFilled       = "filled"       // none was, but there are some before and after
	statusExtrapolated = "extrapolated" // there are none before, or none after
	statusDegraded     = "degraded"     // the readings near it do not fit the model, or contradict each other
)

// Layout is the columns of the table.
func (all Results) Layout() estimatetable.Layout {
	r := all[0]
	layout := estimatetable.Layout{Timed: r.log.Times != nil, Targets: r.scenario.Targets != nil}
	for _, q := range r.quantities[:r.outputs] {
		layout.Names = append(layout.Names, q.Name)
	}
	return layout
}

// WriteRows writes a row for each tick and each target that is there.
func (all Results) WriteRows(ctx context.Context, table *estimatetable.Writer, progress func(share float64)) error {
	ticks := 0
	for _, r := range all {
		ticks = max(ticks, r.log.Skipped+len(r.log.Y))
	}
	var present []informedSpan
	var row estimatetable.Row
	for tick := range ticks {
		for ; len(all) > 0 && all[0].log.Skipped == tick; all = all[1:] {
			present = append(present, all[0].informedSpan())
		}
		present = slices.DeleteFunc(present, func(s informedSpan) bool { return s.log.Skipped+len(s.log.Y) <= tick })
		for _, s := range present {
			s.fillRow(&row, tick-s.log.Skipped)
			if err := errors.Join(ctx.Err(), table.Write(row)); err != nil {
				return err
			}
		}
		progress(float64(tick+1) / float64(ticks))
	}
	return nil
}

// informedSpan is a result with the first and the last of its ticks on which a reading was used.
type informedSpan struct {
	*Result
	first, last int
}

func (r *Result) informedSpan() informedSpan {
	s := informedSpan{r, 0, len(r.log.Y) - 1}
	for s.first <= s.last && !r.informed(s.first) {
		s.first++
	}
	for s.last >= s.first && !r.informed(s.last) {
		s.last--
	}
	return s
}

// informed reports whether any reading of a tick was used.
func (r *Result) informed(k int) bool {
	for i, row := range r.rows {
		if !math.IsNaN(r.log.Y[k][i]) && !r.outliersAt(k)[row.sensor] && !r.isStuck(k, row.sensor) {
			return true
		}
	}
	return false
}

func (s informedSpan) status(k int) string {
	switch {
	case k < s.first || k > s.last:
		return statusExtrapolated
	case s.degraded[k]:
		return statusDegraded
	case s.informed(k):
		return statusOK
	}
	return statusFilled
}

func (s informedSpan) fillRow(row *estimatetable.Row, k int) {
	sensors := s.scenario.Network.Sensors
	row.Tick, row.Target, row.Status = int64(s.log.Skipped+k+1), s.log.Target, s.status(k)
	if s.log.Times != nil {
		row.Time = s.log.Times[k]
	}
	row.Values, row.Variances = s.estimates(k)
	row.Outliers, row.Faulty = row.Outliers[:0], row.Faulty[:0]
	for sensor, outlier := range s.outliersAt(k) {
		if outlier {
			row.Outliers = append(row.Outliers, sensors[sensor].ID)
		}
	}
	for _, f := range s.faultsAt(k) {
		row.Faulty = append(row.Faulty, estimatetable.Fault{Sensor: sensors[f.Sensor].ID, Kind: string(f.Kind)})
	}
}
