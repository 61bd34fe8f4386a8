package smooth

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/num/mse"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// tooLarge reports whether standardised residuals are too large for a correct model. Their RMS
// would then be at most 1, since the estimate leans towards each reading.
func tooLarge(residuals mse.Mean) bool {
	const tolerated, chance = 2, 3
	return residuals.RMS() > tolerated+chance/math.Sqrt(residuals.Count)
}

// Summary says in a line what was smoothed.
func (all Results) Summary() string {
	ticks, missing, outliers, targets := 0, 0, 0, map[string]bool{}
	for _, r := range all {
		ticks, targets[r.log.Target] = max(ticks, r.log.Skipped+len(r.log.Y)), true
		for k, y := range r.log.Y[:len(r.log.Y)-r.log.Forecast] {
			missing += slicesx.CountFunc(y, math.IsNaN)
			outliers += slicesx.CountFunc(r.outliersAt(k), func(outlier bool) bool { return outlier })
		}
	}
	line := fmt.Sprintf("Ticks smoothed: %d. Readings missing: %d; set aside as outliers: %d.", ticks, missing, outliers)
	sc := all[0].scenario
	if sc.Targets != nil {
		line += fmt.Sprintf(" Targets: %d.", len(targets))
	}
	if sc.Gate == 0 && sc.NoAudit {
		line += " To set spikes aside, give the scenario an estimator.gate, such as 5."
	}
	return line
}

// Warnings name the noise and the sensors that the model does not fit, and what the figure lacks.
func (all Results) Warnings() []string {
	warnings, job := all.mistunings(), all[0].Job
	if misfits := all.misfits(); misfits != nil {
		warnings = append(warnings, "the model does not fit the log, so the standard deviations are too small: "+
			strings.Join(misfits, "; ")+". Check the units, or learn the noise with kalmesh calibrate")
	}
	if job.unplotted > 0 {
		warnings = append(warnings, fmt.Sprintf("the plot leaves out %d outputs and sensors: choose others with --plot-names", job.unplotted))
	}
	if job.panels != nil && len(all) > 1 {
		warnings = append(warnings, fmt.Sprintf("the plot shows only the target %q, which stays longest: to see another, list it alone under targets", all.longest().log.Target))
	}
	return warnings
}

func (all Results) misfits() (misfits []string) {
	const (
		named         = 5
		usualOutliers = 0.2 // the largest share that spikes would explain
		fewOutliers   = 10
	)
	mistuned := all.mistuned()
	for i, row := range all[0].rows {
		// Skip a row if a warning of too small an R or Q already explains its residuals.
		if slices.ContainsFunc(mistuned, func(m estimator.Mistuning) bool { return m.Factor > 1 && (m.Sensor == row.sensor || m.Sensor < 0) }) {
			continue
		}
		var readings, outliers float64
		var residuals mse.Mean
		for _, r := range all {
			residuals.Merge(r.residuals[i])
			for k, y := range r.log.Y {
				if !math.IsNaN(y[i]) && !r.isFaulty(k, row.sensor) {
					if readings++; r.outliersAt(k)[row.sensor] {
						outliers++
					}
				}
			}
		}
		if outliers > max(fewOutliers, usualOutliers*readings) {
			misfits = append(misfits, fmt.Sprintf("%.0f%% of the readings of %s are outliers", 100*outliers/readings, row.Name))
		} else if tooLarge(residuals) {
			misfits = append(misfits, fmt.Sprintf("%s lies %.3g times its noise from the estimate", row.Name, residuals.RMS()))
		}
	}
	if len(misfits) > named {
		return append(misfits[:named], fmt.Sprintf("and %d more", len(misfits)-named))
	}
	return misfits
}
