package fit

import (
	"fmt"
	"math"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/render/texttable"
)

// Report says how well each model predicted the held-out rows.
func (r *Result) Report() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s, %d ticks; %s missing, %d set aside as outliers",
		spelling.Count(len(r.IDs), "sensor"), r.Ticks, spelling.Count(r.Missing, "reading"), r.Outliers)
	if r.Faulty > 0 {
		fmt.Fprintf(&text, " and %d as faults", r.Faulty)
	}
	text.WriteString(".\n")
	fmt.Fprintf(&text, "Prediction one tick ahead on the last %d ticks, held out (outliers not counted):\n\n", r.HeldOut)
	fmt.Fprintf(&text, "%s\n%s\n", r.modelTable(), r.sensorTable())
	fmt.Fprintf(&text, "* Chosen, and then refitted to all ticks: %s.\n", r.model.description())
	fmt.Fprintf(&text, "  %s; the gate is at %v standard deviations.\n", spelling.Count(r.Links, "link"), r.Gate)
	return text.String()
}

// columnGap is the number of spaces between a table's columns.
const columnGap = 3

func (r *Result) modelTable() string {
	rows := [][]string{
		{"  model", "RMS error", "against repeating", "log-likelihood", ""},
		{"  repeat the last reading", figure(r.Repeating.RMS)},
	}
	const regularizationColumn = 4
	for _, s := range r.Scores {
		mark := "  "
		if s.Shape == r.Chosen.Shape {
			mark = "* "
		}
		if s.Regularization != (Regularization{}) {
			rows[0][regularizationColumn] = "with"
		}
		rows = append(rows, []string{
			mark + s.String(), figure(s.RMS), change(s.RMS, r.Repeating.RMS), fmt.Sprintf("%.3f", s.LogLikelihood), s.Regularization.String(),
		})
	}
	return texttable.Layout{Left: []int{0, regularizationColumn}, Gap: columnGap}.Text(rows)
}

func (r *Result) sensorTable() string {
	rows := [][]string{{"  sensor", "RMS error", "against repeating", "noise (std. dev.)", "outliers"}}
	for i, s := range r.series {
		name, own := "  "+s.id, r.Chosen.BySensor[i]
		if s.unit != "" {
			name += " (" + s.unit + ")"
		}
		noise := math.Sqrt(r.model.r[i]) * s.scale
		rows = append(rows, []string{name, figure(own), change(own, r.Repeating.BySensor[i]), figure(noise), fmt.Sprint(s.outliers)})
	}
	return texttable.Layout{Left: []int{0}, Gap: columnGap}.Text(rows)
}

func (m model) description() string {
	if m.Regularization == (Regularization{}) {
		return m.Shape.String()
	}
	return fmt.Sprintf("%v, with %v", m.Shape, m.Regularization)
}

func figure(v float64) string {
	if math.IsNaN(v) {
		return "-"
	}
	return strings.TrimSuffix(fmt.Sprintf("%#.4g", v), ".")
}

func change(value, base float64) string {
	if !(base > 0) || math.IsNaN(value) {
		return "-"
	}
	return fmt.Sprintf("%+.1f%%", 100*(value/base-1))
}
