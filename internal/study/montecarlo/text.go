package montecarlo

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/render/texttable"
	"github.com/kalmesh/kalmesh/internal/study/report"
)

// Text is the report for a person.
func (r *Report) Text() string {
	var out strings.Builder
	fmt.Fprintf(&out, "%s: %s, seed %d\n%s\n\n", r.Scenario, r.size(), r.Seed, strings.Join(r.conditions(), ", "))

	rows := [][]string{{"node", "error", "predicted", "× central", "raw", "predicted"}}
	row := func(name string, n NodeReport) {
		rows = append(rows, []string{
			name, n.Interval.around(n.MSE), n.PredictedMSE.String(),
			n.RatioInterval.around(n.Ratio), n.RawInterval.around(n.RawMSE), n.PredictedRawMSE.String(),
		})
	}
	shown := r.shown()
	for _, n := range shown {
		row(n.ID, n)
	}
	row("mean", r.Mean)
	rows = append(rows, []string{"central", r.CentralInterval.around(r.CentralMSE), r.PredictedCentralMSE.String()})
	out.WriteString(texttable.Layout{Left: []int{0, 1, 2, 3, 4, 5}, Gap: 2}.Text(rows))

	fmt.Fprintln(&out, "\nErrors are mean squares against the truth, over the second half of the ticks.")
	if len(shown) < len(r.Nodes) {
		fmt.Fprintf(&out, "These are the best and the worst of %d nodes; --json lists each.\n", len(r.Nodes))
	}
	for _, note := range r.notes() {
		fmt.Fprintln(&out, note)
	}
	return out.String()
}

func (r *Report) size() string {
	return spelling.Count(r.Runs, "run") + " of " + spelling.Count(r.Ticks, "tick")
}

func (r *Report) conditions() []string {
	words := []string{"method " + r.Why()}
	if r.RunsDesign() {
		words = []string{"method consensus", "tuning " + string(r.Tuning), "form " + string(r.Form)}
	}
	add := func(applies bool, format string, value float64) {
		if applies {
			words = append(words, fmt.Sprintf(format, value))
		}
	}
	add(r.Rounds > 1, "%g exchanges per tick", float64(r.Rounds))
	add(r.Loss > 0, "%.4g%% of messages lost", 100*r.Loss)
	add(r.LinkFailure > 0, "links down %.4g%% of the time", 100*r.LinkFailure)
	add(r.Topologies > 0, "%g switching topologies", float64(r.Topologies))
	add(r.TrueQ != 1, "Q %g × the model's", r.TrueQ)
	add(r.TrueR != 1, "R %g × the model's", r.TrueR)
	return words
}

// shown leaves out the middling nodes of a large network.
func (r *Report) shown() []NodeReport {
	const most, each = 25, 5
	if len(r.Nodes) <= most {
		return r.Nodes
	}
	sorted := slices.SortedStableFunc(slices.Values(r.Nodes), func(a, b NodeReport) int { return cmp.Compare(a.MSE, b.MSE) })
	return slices.Delete(sorted, each, len(sorted)-each)
}

func (r *Report) notes() []string {
	notes := []string{fmt.Sprintf("± is a %g%% confidence interval over the runs.", 100*r.Confidence)}
	if r.Runs == 1 {
		notes[0] = "A confidence interval takes two runs or more."
	}
	// Far past the interval, which by chance alone misses one time in twenty.
	const sure = 0.9999
	mean := r.result.Published.Mean.MSE
	switch {
	case !r.PredictionApplies:
		notes = append(notes, "The prediction "+r.caveat+".")
	case math.Abs(mean.Value-float64(r.Mean.PredictedMSE)) > mean.Margin(sure):
		notes = append(notes, "The error is off the prediction, which is for the steady state; try more --ticks.")
	}
	if r.RunsDesign() && r.Forwarded > 0 {
		notes = append(notes, fmt.Sprintf("%.1f%% of these estimates were made by forwarding.", 100*r.Forwarded))
	}
	if r.Formations > 0 {
		notes = append(notes, fmt.Sprintf("New formations per node and run: %.3g. A node said ok on %.1f%% of the ticks.", r.Formations, 100*r.Mean.OK))
	}
	return notes
}

// around writes a value and its margin to the same decimal place.
func (i Interval) around(value report.Figure) string {
	text, margin := value.String(), float64(i[1]-value)
	if math.IsNaN(margin) || math.IsInf(margin, 0) {
		return text
	}
	if strings.Contains(text, "e") {
		return fmt.Sprintf("%s ± %.1e", text, margin)
	}
	_, decimals, _ := strings.Cut(text, ".")
	return fmt.Sprintf("%s ± %.*f", text, len(decimals), margin)
}
