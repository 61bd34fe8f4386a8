package kalmesh

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/files/estimatetable"
	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/model/replay"
	"github.com/kalmesh/kalmesh/internal/render/chart"
	"github.com/kalmesh/kalmesh/internal/study/smooth"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// smoothJob holds the flags of kalmesh smooth.
type smoothJob struct {
	output, plot, forecast string
	plotNames              []string
	logSource
}

// logSource holds the flags that say which logs to read, and how.
type logSource struct {
	logs  []string
	table sensorlog.Options
}

func newSmoothCommand() *cobra.Command {
	var job smoothJob
	cmd := &cobra.Command{
		Use:   "smooth SCENARIO --measurements FILE",
		Short: "Clean a log: estimate each tick from the readings before and after it",
		Long: `Estimate each tick of a log from all its readings, before and after, with a
Rauch-Tung-Striebel smoother. Gaps are filled and outliers are marked.

The result is a CSV table with a row per tick: the log's time, then each of the
scenario's outputs (or states) with its standard deviation, then a status, the
sensors whose reading was an outlier, and those that are faulty. It goes to standard
output, or with -o to a file. With targets, each is smoothed by itself.`,
		Example: `  kalmesh fit lab.csv -o lab.yaml
  kalmesh smooth lab.yaml --measurements lab.csv -o clean.csv --plot clean.png`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
		RunE:              func(cmd *cobra.Command, args []string) error { return job.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&job.logs, "measurements", nil, "the log `FILE`; - is standard input, and several are merged by time")
	flags.StringVar(&job.forecast, "forecast", "", "go on after the log's end for this `duration`, such as 90m or 7d, or this number of ticks")
	flags.StringVarP(&job.output, "out", "o", "", "write the table to this `FILE`")
	flags.StringVar(&job.plot, "plot", "", "also draw readings, estimate and band in this `FILE`, which ends in .png or .svg")
	flags.StringSliceVar(&job.plotNames, "plot-names", nil, "the outputs and sensors to draw, as `A,B` (default: the first 8)")
	_ = cmd.MarkFlagFilename("plot", "png", "svg") // the flag exists
	job.table.AddFlags(flags)
	return cmd
}

func (j *smoothJob) run(cmd *cobra.Command, nameOrPath string) error {
	if cmp.Or(j.logs...) == "" {
		return cli.BadInput(errors.New("smooth needs a scenario and a log: kalmesh smooth SCENARIO --measurements FILE; kalmesh fit FILE makes a scenario"))
	}
	sc, err := scenario.Load(nameOrPath)
	if err != nil {
		return err
	}
	if err := j.checkResults(sc, j.output, j.plot, j.plotNames); err != nil {
		return cli.BadInput(err)
	}
	job := smooth.NewJob(sc)
	var plot *chart.File
	if j.plot != "" {
		if err := job.AddPlot(j.plotNames); err != nil {
			return cli.BadInput(fmt.Errorf("--plot-names: %w", err))
		}
		if plot, err = chart.Create(j.plot); err != nil {
			return cli.BadInput(fmt.Errorf("--plot: %w", err))
		}
		defer plot.Discard()
	}
	var result smooth.Results
	if j.output == "" || j.output == "-" {
		result, err = j.writeTable(cmd, sc, job, cmd.OutOrStdout())
	} else {
		result, err = j.saveTable(cmd, sc, job)
	}
	if err != nil {
		return err
	}
	tell(cmd, "fault", result.Faults())
	tell(cmd, "warning", result.Warnings())
	fmt.Fprintln(cmd.ErrOrStderr(), result.Summary())
	if plot == nil {
		return nil
	}
	return plot.Save(result.Plot())
}

// checkResults refuses an -o or a --plot that would overwrite an input, or each other.
func (s logSource) checkResults(sc *scenario.Scenario, output, plot string, plotNames []string) error {
	for _, input := range slices.Concat(s.logs, []string{sc.Source}, sc.Files) {
		if cli.SameFile(output, input) || cli.SameFile(plot, input) {
			return fmt.Errorf("the result would overwrite its own input, %s: name another file", input)
		}
	}
	switch {
	case plot == "" && plotNames != nil:
		return errors.New("--plot-names chooses what is drawn; add --plot FILE")
	case plot != "" && (filepath.Clean(plot) == filepath.Clean(output) || cli.SameFile(plot, output)):
		return errors.New("-o and --plot name one file; give each its own")
	}
	return nil
}

func (j *smoothJob) saveTable(cmd *cobra.Command, sc *scenario.Scenario, job *smooth.Job) (smooth.Results, error) {
	file, err := atomicfile.Create(j.output)
	if err != nil {
		return nil, cli.BadInput(err)
	}
	defer file.Discard()
	result, err := j.writeTable(cmd, sc, job, file)
	if err != nil {
		return nil, err
	}
	return result, file.Commit()
}

func (j *smoothJob) writeTable(cmd *cobra.Command, sc *scenario.Scenario, job *smooth.Job, out io.Writer) (smooth.Results, error) {
	bar := newProgress(cmd.ErrOrStderr())
	result, err := interruptible(cmd.Context(), func() (smooth.Results, error) {
		defer bar.clear()
		logs, err := j.read(cmd, sc, j.forecast, bar)
		if err != nil {
			return nil, cli.BadInput(err)
		}
		result, err := job.RunAll(cmd.Context(), logs, bar.of("smoothing"))
		return result, sc.Explain(err)
	})
	if err != nil {
		return nil, err
	}
	writing := bar.of("writing")
	if _, _, isTerminal := terminalSize(out); isTerminal {
		writing = func(float64) {} // the rows themselves show it
	}
	defer bar.clear()
	table := estimatetable.New(out, result.Layout())
	if err := result.WriteRows(cmd.Context(), table, writing); err != nil {
		return nil, err
	}
	_, err = table.Close(true)
	return result, err
}

// read loads the logs whole, adds the ticks of a --forecast, and tells how they were read.
func (s logSource) read(cmd *cobra.Command, sc *scenario.Scenario, ahead string, bar *progress) ([]smooth.Log, error) {
	s.table.Stdin = cmd.InOrStdin()
	readings, err := replay.Merge(s.logs, sc, s.table)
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
