package kalmesh

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/model/replay"
	"github.com/kalmesh/kalmesh/internal/render/chart"
	"github.com/kalmesh/kalmesh/internal/study/smooth"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// logJob holds what smooth and calibrate share: the logs to read, a result and a plot.
type logJob struct {
	logs         []string
	table        sensorlog.Options
	output, plot string
	plotNames    []string
}

// addFlags takes the words that differ in their help: what is written, what the plot
// shows, and what it has a panel for.
func (j *logJob) addFlags(cmd *cobra.Command, written, drawn, panels string) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&j.logs, "measurements", nil, "the log `FILE`; - is standard input, and several are merged by time")
	flags.StringVarP(&j.output, "out", "o", "", "write "+written+" to this `FILE`")
	flags.StringVar(&j.plot, "plot", "", "also draw "+drawn+" in this `FILE`, which ends in .png or .svg")
	flags.StringSliceVar(&j.plotNames, "plot-names", nil, panels+" to draw, as `A,B` (default: the first 8)")
	_ = cmd.MarkFlagFilename("plot", "png", "svg") // the flag exists
}

// checkResults refuses an -o or a --plot that would overwrite an input, or each other.
func (j *logJob) checkResults(sc *scenario.Scenario) error {
	for _, input := range slices.Concat(j.logs, []string{sc.Source}, sc.Files) {
		if cli.SameFile(j.output, input) || cli.SameFile(j.plot, input) {
			return fmt.Errorf("the result would overwrite its own input, %s: name another file", input)
		}
	}
	switch {
	case j.plot == "" && j.plotNames != nil:
		return errors.New("--plot-names chooses what is drawn; add --plot FILE")
	case j.plot != "" && (filepath.Clean(j.plot) == filepath.Clean(j.output) || cli.SameFile(j.plot, j.output)):
		return errors.New("-o and --plot name one file; give each its own")
	}
	return nil
}

// createPlot chooses the panels and opens the file of --plot, so that a fault in either
// shows before the work. Without that flag it returns nil.
func (j *logJob) createPlot(choosePanels func(names []string) error) (*chart.File, error) {
	if j.plot == "" {
		return nil, nil
	}
	if err := choosePanels(j.plotNames); err != nil {
		return nil, cli.BadInput(fmt.Errorf("--plot-names: %w", err))
	}
	plot, err := chart.Create(j.plot)
	if err != nil {
		return nil, cli.BadInput(fmt.Errorf("--plot: %w", err))
	}
	return plot, nil
}

// read loads the whole logs, adds the ticks of a --forecast, and prints the reader's notes and
// warnings.
func (j *logJob) read(cmd *cobra.Command, sc *scenario.Scenario, ahead string, bar *progress) ([]smooth.Log, error) {
	j.table.Stdin = cmd.InOrStdin()
	readings, err := replay.Merge(j.logs, sc, j.table)
	if err != nil {
		return nil, err
	}
	defer readings.Close()
	forecast, err := forecastTicks(ahead, cmp.Or(readings.Step(), sc.Step))
	if err != nil {
		return nil, err
	}
	logs, err := smooth.Load(readings, sc, forecast, bar.of("reading"))
	bar.clear()
	notes, warnings := readings.Notes()
	tell(cmd, "note", notes)
	tell(cmd, "warning", warnings)
	return logs, err
}

// forecastTicks reads --forecast. A duration is rounded up to whole steps.
func forecastTicks(text string, step time.Duration) (int, error) {
	const most = 10_000_000
	ticks, err := strconv.ParseInt(cmp.Or(text, "0"), 10, 64)
	if err != nil {
		var span time.Duration
		if days, ok := strings.CutSuffix(text, "d"); ok {
			span, err = time.ParseDuration(days + "h")
			span = 24 * min(span, math.MaxInt64/24)
		} else {
			span, err = time.ParseDuration(text)
		}
		if err == nil && step == 0 {
			return 0, fmt.Errorf("--forecast is %s, but neither the log nor the scenario says how long a tick is: give a number of ticks", text)
		}
		ticks = int64(math.Ceil(float64(span) / float64(max(step, 1))))
	}
	switch {
	case err != nil || ticks < 0 || strings.HasPrefix(text, "-"):
		return 0, fmt.Errorf("--forecast is %q: give a duration such as 90m or 7d, or a number of ticks", text)
	case ticks > most:
		return 0, fmt.Errorf("--forecast %s is %d ticks, and the limit is %d", text, ticks, most)
	}
	return int(ticks), nil
}

// tell prints lines of one kind on standard error.
func tell(cmd *cobra.Command, kind string, lines []string) {
	for _, line := range lines {
		fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", kind, line)
	}
}
