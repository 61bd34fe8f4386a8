package calibrate

import (
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/render/chart"
	"github.com/kalmesh/kalmesh/internal/study/smooth"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// AddPlot also asks for a figure, with a panel for each of the named sensors, or with no
// names for the first few.
func (j *Job) AddPlot(names []string) (err error) {
	j.panels, err = smooth.ChoosePanels(j.named(func(int, row) bool { return true }), names, "sensor")
	return err
}

// Plot shows how far each reading of the longest track lies from its prediction under the
// learned noise, and the band that should hold 95% of them.
func (r *Result) Plot() chart.Figure {
	s := r.tracks[0]
	figure := chart.Figure{Title: strings.TrimSpace(r.scenario.Name+" "+s.Target) + ": reading minus prediction", Columns: 1, Width: 11, Height: 2.4}
	for _, i := range r.panels {
		figure.Panels = append(figure.Panels, chart.Lines{Title: r.rows[i].name, X: s.TimeAxis(), Y: chart.Axis{Label: r.rows[i].unit}, Series: s.residuals(i)})
	}
	return figure
}

func (s *track) residuals(row int) (all []chart.Series) {
	// A prediction from the prior, or after a long gap, would dwarf the rest.
	const vague = 25
	var accepted, aside []estimator.Innovation
	usual := s.medianVariance(row)
	for _, v := range s.innovations {
		switch {
		case v.Row != row:
		case !isReading(s.accepted[v.Tick-1][row]):
			aside = append(aside, v)
		case v.Variance < vague*usual:
			accepted = append(accepted, v)
		}
	}
	value := func(v estimator.Innovation) float64 { return v.Value }
	band := drawn(chart.Series{Name: "± 2 standard deviations", Color: chart.Blue}, accepted, func(v estimator.Innovation) float64 { return 2 * math.Sqrt(v.Variance) })
	for i, edge := range band.Y {
		band.Low, band.High, band.Y[i] = append(band.Low, -edge), append(band.High, edge), 0
	}
	for _, series := range []chart.Series{
		drawn(chart.Series{Name: "residuals", Color: chart.Grey, Dots: true}, accepted, value), band,
		drawn(chart.Series{Name: "outliers and faults", Color: chart.Red, Dots: true, Stray: accepted != nil}, aside, value),
	} {
		if series.Y != nil {
			all = append(all, series)
		}
	}
	return all
}

func (s *track) medianVariance(row int) float64 {
	var variances []float64
	for _, v := range s.innovations {
		if v.Row == row {
			variances = append(variances, v.Variance)
		}
	}
	if slices.Sort(variances); variances == nil {
		return 0
	}
	return variances[len(variances)/2]
}

// drawn fills a series with as many of the points as can be seen.
func drawn(series chart.Series, points []estimator.Innovation, height func(estimator.Innovation) float64) chart.Series {
	at := func(i int) float64 { return height(points[i]) }
	for _, i := range chart.Thinned(len(points), at, at) {
		series.X, series.Y = append(series.X, float64(points[i].Tick-1)), append(series.Y, at(i))
	}
	return series
}
