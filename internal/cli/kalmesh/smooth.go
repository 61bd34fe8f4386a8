package kalmesh

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/files/estimatetable"
	"github.com/kalmesh/kalmesh/internal/study/smooth"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// smoothJob holds the flags of kalmesh smooth.
type smoothJob struct {
	logJob
	forecast string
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
	job.addFlags(cmd, "the table", "readings, estimate and band", "the outputs and sensors")
	cmd.Flags().StringVar(&job.forecast, "forecast", "", "go on after the log's end for this `duration`, such as 90m or 7d, or this number of ticks")
	job.table.AddFlags(cmd.Flags())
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
	if err := j.checkResults(sc); err != nil {
		return cli.BadInput(err)
	}
	job := smooth.NewJob(sc)
	plot, err := j.createPlot(job.AddPlot)
	if err != nil {
		return err
	}
	defer plot.Discard()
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
