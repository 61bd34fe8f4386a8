package calibrate

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/render/texttable"
)

var layout = texttable.Layout{Left: []int{0}, Gap: 3}

// Report gives the learned noise, how well it fits, and what the log cannot determine.
func (r *Result) Report() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s\n\nEach sensor's error in its own unit; noise, wander and ± are standard deviations:\n\n%s\n", r.summary(), r.sensorTable())
	if len(r.noise.Q) > 0 {
		fmt.Fprintf(&text, "%s\n", r.stateTable())
	}
	fmt.Fprintf(&text, "Prediction of the last %.0f%% of the log, held out. The ratio compares the filter's\n"+
		"errors with those that it expects, and should be near 1:\n\n%s\n", 100*heldOut, r.fitTable())
	if count := r.after.all.raw.Count; count > 0 {
		fmt.Fprintf(&text, "Log-likelihood per reading: %.3f before, %.3f after.\n", r.before.all.logLikelihood/r.before.all.raw.Count, r.after.all.logLikelihood/count)
	}
	if open := r.undetermined(); open != nil {
		fmt.Fprintf(&text, "\nWhat the log cannot determine:\n\n  - %s\n", strings.Join(open, "\n  - "))
	}
	return text.String()
}

func (r *Result) summary() string {
	ticks, readings, targets := 0, 0.0, map[string]bool{}
	for _, s := range r.tracks {
		ticks, readings, targets[s.Target] = ticks+len(s.Y), readings+floats.Sum(countReadings(s.Y, len(r.rows))), true
	}
	line := fmt.Sprintf("Learned from %.0f readings on %d ticks; outliers and readings of faulty sensors: %.0f.", readings, ticks, readings-floats.Sum(r.readings))
	if r.scenario.Targets != nil {
		line += fmt.Sprintf("\nTargets: %d, averaged by their readings. Visits that were too short to use: %d.", len(targets), r.leftOut)
	}
	return line
}

const none = "-"

func (r *Result) sensorTable() string {
	rows := [][]string{{"  sensor", "readings", "bias", "gain", "noise", "wander", "over"}}
	for i, row := range r.rows {
		n := row.of(r.noise)
		bias, gain, wander, over := none, none, none, none
		if n.BVariance > 0 {
			bias = measured("%+.*f", n.B, n.BVariance)
		}
		if n.GVariance > 0 {
			gain = measured("%.*f", 1+n.G, n.GVariance)
		}
		if n.Wander > 0 {
			wander, over = figure(math.Sqrt(n.Wander))+given(!row.unknown.Wander), r.duration(n.WanderTicks)
		}
		rows = append(rows, []string{row.label(), fmt.Sprintf("%.0f", r.readings[i]), bias, gain, figure(math.Sqrt(n.R)) + given(!row.unknown.R), wander, over})
	}
	return layout.Text(rows)
}

func given(is bool) string {
	if is {
		return " (given)"
	}
	return ""
}

func (r row) label() string {
	if r.unit == "" {
		return "  " + r.name
	}
	return fmt.Sprintf("  %s (%s)", r.name, r.unit)
}

// measured writes a value ± its standard deviation, rounded to two digits of the latter.
func measured(format string, value, variance float64) string {
	const mostDecimals = 15
	sd := math.Sqrt(variance)
	decimals := int(min(max(1-math.Floor(math.Log10(sd)), 0), mostDecimals))
	return fmt.Sprintf(format+" ± %.*f", decimals, value, decimals, sd)
}

func figure(v float64) string {
	if math.IsNaN(v) {
		return none
	}
	return strings.TrimSuffix(fmt.Sprintf("%#.3g", v), ".")
}

func (r *Result) duration(ticks float64) string {
	seconds := ticks * r.scenario.Step.Seconds()
	if seconds == 0 {
		return fmt.Sprintf("%.0f ticks", ticks)
	}
	secondDigit := time.Duration(math.Pow(10, math.Floor(math.Log10(seconds))-1) * float64(time.Second))
	return time.Duration(seconds * float64(time.Second)).Round(secondDigit).String()
}

// statesOf lists the states that one of the unknown parts of Q drives, before any
// discretisation.
func (j *Job) statesOf(part int) (states []int) {
	stated, _, _ := j.scenario.Stated()
	for i := range j.scenario.States {
		if stated.UnknownQ[part].At(i, i) != 0 {
			states = append(states, i)
		}
	}
	return states
}

func (r *Result) stateTable() string {
	stated, _, _ := r.scenario.Stated()
	rows := [][]string{{"  state", "Q before", "Q after"}}
	for part, factor := range r.noise.Q {
		for _, i := range r.statesOf(part) {
			rows = append(rows, []string{"  " + r.scenario.States[i], figure(stated.Q.At(i, i)), figure(factor * stated.Q.At(i, i))})
		}
	}
	return layout.Text(rows)
}

func (r *Result) fitTable() string {
	rows := [][]string{{"  sensor", "RMS error before", "after", "ratio before", "after"}}
	for i, row := range r.rows {
		before, after := r.before.rows[i], r.after.rows[i]
		rows = append(rows, []string{row.label(), figure(before.raw.RMS()), figure(after.raw.RMS()), figure(before.ratio()), figure(after.ratio())})
	}
	return layout.Text(rows)
}

// undetermined has a sentence for each kind of thing that the log leaves open.
func (r *Result) undetermined() (lines []string) {
	tell := func(format string, names []string) {
		if names != nil {
			lines = append(lines, fmt.Sprintf(format, spelling.Enumerate(names)))
		}
	}
	tell("The noise of %s: no reading could be used, so the file has a guess.",
		r.named(func(i int, row row) bool { return r.readings[i] == 0 && row.unknown.R }))
	tell("A bias, gain or wander of %s: it looks like a change of the state, since no other sensor reads the same quantity.", r.named(func(i int, row row) bool {
		return r.readings[i] > 0 && row.of(r.noise).Unchecked && (row.unknown.Bias || row.unknown.Gain || row.unknown.Wander)
	}))
	if r.sharesBias() {
		lines = append(lines, "The part of their biases that sensors share: it looks like the state, or like a gain, and stays in `bias`.")
	}
	tell("R of %s: it is too small to measure, or not used. The file has an upper bound, if there is one.", r.named(func(_ int, row row) bool { return slices.Contains(r.bounded.rows, row) }))
	var unseen, bounded []string
	for part := range r.noise.Q {
		for _, i := range r.statesOf(part) {
			if !slices.ContainsFunc(r.tracks, func(s *track) bool { return !slices.Contains(s.unseen, i) }) {
				unseen = append(unseen, r.scenario.States[i])
			} else if slices.Contains(r.bounded.parts, part) {
				bounded = append(bounded, r.scenario.States[i])
			}
		}
	}
	tell("Q of %s: no reading shows such a state, so the file has a guess.", unseen)
	tell("Q of %s: it is too small to measure, so the file has an upper bound. If it moves more at other times, calibrate on such a log.", bounded)
	return lines
}

// sharesBias reports whether some bias stays almost as uncertain as before, by the bound that
// forFile writes. That happens when all sensors could share it.
func (r *Result) sharesBias() bool {
	biased := r.biased(r.noise)
	return slices.ContainsFunc(biased, func(row row) bool {
		n := row.of(r.noise)
		return !n.Unchecked && 2*float64(len(biased))*n.BVariance > n.Bias
	})
}

// Warnings name the sensors that even the learned noise does not fit.
func (r *Result) Warnings() (warnings []string) {
	const tolerated, chance = 1.5, 3
	misfits := r.named(func(i int, _ row) bool {
		t := r.after.rows[i]
		return math.Abs(math.Log(t.ratio())) > math.Log(tolerated)+chance/math.Sqrt(2*t.raw.Count)
	})
	if misfits != nil {
		warnings = append(warnings, fmt.Sprintf("the noise of %s is not the same at the end of the log as before: "+
			"check the model against --plot, or calibrate on a longer log", spelling.Enumerate(misfits)))
	} else if r.after.all.logLikelihood < r.before.all.logLikelihood-decisive {
		warnings = append(warnings, "the first guesses predict the end of the log better than what is learned from its start: calibrate on a log with all that the system does")
	}
	if !r.noise.Trusted {
		warnings = append(warnings, "the log has too few readings for these numbers to be trusted: calibrate on a longer one")
	}
	return warnings
}

// named lists the names of the rows for which something holds.
func (j *Job) named(holds func(i int, r row) bool) (names []string) {
	for i, r := range j.rows {
		if holds(i, r) {
			names = append(names, r.name)
		}
	}
	return names
}
