package smooth

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/render/chart"
)

const (
	// A plot has up to usualPanels by default, and up to maxPanels if they are named.
	usualPanels, maxPanels = 8, 50
	// bandDeviations is the band's half-width. It holds the truth on 95% of ticks.
	bandDeviations = 2
)

// AddPlot also asks for a figure, with a panel for each of the named outputs and
// sensors. With no names it has the outputs, and then the sensors that read none of them.
func (j *Job) AddPlot(names []string) error {
	candidates := slices.Clone(j.quantities)
	for _, row := range j.rows {
		if len(names) > 0 || !slices.ContainsFunc(j.quantities, row.reads) {
			candidates = append(candidates, row.Output)
		}
	}
	var known []string
	for _, q := range candidates {
		known = append(known, q.Name)
	}
	chosen, err := ChoosePanels(known, names, "output or sensor")
	if err != nil {
		return err
	}
	if len(names) == 0 {
		j.unplotted = len(candidates) - len(chosen)
	}
	for _, index := range chosen {
		if index >= j.outputs {
			j.quantities, index = append(j.quantities, candidates[index]), len(j.quantities)
		}
		j.panels = append(j.panels, index)
	}
	return nil
}

// ChoosePanels returns the index in known of each name, or the first few indices if there are
// no names. kind says what the names stand for, in an error.
func ChoosePanels(known, names []string, kind string) (chosen []int, err error) {
	if len(names) > maxPanels {
		return nil, fmt.Errorf("a plot has at most %d panels, and %d are named", maxPanels, len(names))
	}
	for i := 0; len(names) == 0 && i < min(len(known), usualPanels); i++ {
		chosen = append(chosen, i)
	}
	for _, name := range names {
		index := slices.Index(known, name)
		if index < 0 {
			return nil, fmt.Errorf("no %s is called %q; give names such as %s", kind, name, strings.Join(known[:min(len(known), 3)], ","))
		}
		chosen = append(chosen, index)
	}
	return chosen, nil
}

// Plot draws the longest visit.
func (all Results) Plot() chart.Figure { return all.longest().Plot() }

func (all Results) longest() *Result {
	return slices.MaxFunc(all, func(a, b *Result) int { return len(a.log.Y) - len(b.log.Y) })
}

// Plot shows each quantity that AddPlot chose: its readings, its estimate and a band around that.
func (r *Result) Plot() chart.Figure {
	figure := chart.Figure{Title: strings.TrimSpace(r.scenario.Name+" "+r.log.Target) + ", smoothed", Columns: 1, Width: 11, Height: 2.4}
	for _, index := range r.panels {
		figure.Panels = append(figure.Panels, r.panel(index))
	}
	return figure
}

func (r *Result) panel(index int) chart.Lines {
	q := r.quantities[index]
	panel := chart.Lines{Title: q.Name, X: r.log.TimeAxis(), Y: chart.Axis{Label: q.Unit}}
	readings := chart.Series{Name: "readings", Color: chart.Grey, Dots: true}
	outliers := chart.Series{Name: "outliers", Color: chart.Red, Stray: true}
	for i, row := range r.rows {
		if row.reads(q) {
			r.addReadings(&readings, i, index, false)
			r.addReadings(&outliers, i, index, true)
		}
	}
	for _, series := range []chart.Series{readings, r.estimateSeries(index), outliers} {
		if series.Y != nil {
			panel.Series = append(panel.Series, series)
		}
	}
	return panel
}

// TimeAxis counts ticks from 0, and labels them with the table's times.
func (l Log) TimeAxis() chart.Axis {
	times, last := l.Times, len(l.Y)-1
	if times == nil {
		return chart.Axis{Label: "ticks after the first", Max: float64(last)}
	}
	return chart.Axis{Label: "from " + times[0] + " to " + times[last], Max: float64(last), Spell: func(k float64) string {
		if k != math.Trunc(k) || k <= 0 || int(k) > last { // the first would run off the page
			return ""
		}
		return times[int(k)]
	}}
}

func (r *Result) estimateSeries(index int) chart.Series {
	series := chart.Series{Name: fmt.Sprintf("estimate ± %d standard deviations", bandDeviations), Color: chart.Blue}
	edge := func(side float64) func(k int) float64 {
		return func(k int) float64 {
			values, variances := r.estimates(k)
			return values[index] + side*bandDeviations*math.Sqrt(variances[index])
		}
	}
	low, middle, high := edge(-1), edge(0), edge(1)
	for _, k := range chart.Thinned(len(r.log.Y), low, high) {
		series.X, series.Y = append(series.X, float64(k)), append(series.Y, middle(k))
		series.Low, series.High = append(series.Low, low(k)), append(series.High, high(k))
	}
	return series
}

// addReadings adds a row's outliers, or its other readings, of the quantity with that index.
func (r *Result) addReadings(series *chart.Series, row, index int, outliers bool) {
	reading := func(k int) float64 {
		if r.outliersAt(k)[r.rows[row].sensor] != outliers {
			return math.NaN()
		}
		values, _ := r.estimates(k)
		return r.rows[row].near(r.log.Y[k][row], values[index])
	}
	for _, k := range chart.Thinned(len(r.log.Y), reading, reading) {
		series.X, series.Y = append(series.X, float64(k)), append(series.Y, reading(k))
	}
}
