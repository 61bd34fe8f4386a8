package kalmesh

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/model/rewrite"
	"github.com/kalmesh/kalmesh/internal/study/calibrate"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// calibrateJob holds the flags of kalmesh calibrate.
type calibrateJob struct{ logJob }

func newCalibrateCommand() *cobra.Command {
	var job calibrateJob
	cmd := &cobra.Command{
		Use:   "calibrate SCENARIO --measurements FILE",
		Short: "Learn the noise of your own model from a log",
		Long: `Learn Q, and each sensor's noise, bias, gain and wander, from a log of readings.
No true values are needed.

What the scenario calls auto is learned, and its numbers stay. If it has no auto,
all its variances are taken as first guesses.

The scenario, with numbers and with your comments, goes to standard output and the
report to standard error. With -o, the scenario goes to that file and the report to
standard output.`,
		Example: `  kalmesh calibrate room.yaml --measurements ranges.csv -o calibrated.yaml --plot residuals.png
  kalmesh run calibrated.yaml --measurements ranges.csv --table track.csv`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
		RunE:              func(cmd *cobra.Command, args []string) error { return job.run(cmd, args[0]) },
	}
	job.addFlags(cmd, "the scenario", "the residuals", "the sensors")
	job.table.AddFlags(cmd.Flags())
	return cmd
}

func (j *calibrateJob) run(cmd *cobra.Command, nameOrPath string) error {
	if cmp.Or(j.logs...) == "" {
		return cli.BadInput(errors.New("calibrate needs a scenario and a log: kalmesh calibrate SCENARIO --measurements FILE"))
	}
	text, err := scenario.Read(nameOrPath)
	if err != nil {
		return err
	}
	sc, err := scenario.Parse(text, nameOrPath)
	if err != nil {
		return err
	}
	if err := j.checkResults(sc); err != nil {
		return cli.BadInput(err)
	}
	job, err := calibrate.NewJob(sc)
	if err != nil {
		return err
	}
	plot, err := j.createPlot(job.AddPlot)
	if err != nil {
		return err
	}
	defer plot.Discard()
	var file *atomicfile.File
	if j.output != "" && j.output != "-" {
		if file, err = atomicfile.Create(j.output); err != nil {
			return cli.BadInput(err)
		}
		defer file.Discard()
	}
	result, err := j.learn(cmd, sc, job)
	if err != nil {
		return err
	}
	if text, err = result.Scenario(text); err != nil {
		return err
	}
	report, last := cmd.ErrOrStderr(), ""
	if file == nil {
		_, err = cmd.OutOrStdout().Write(text)
	} else {
		report, last, err = cmd.OutOrStdout(), fmt.Sprintf("\nWrote %s.\n", j.output), j.save(file, text, sc)
	}
	if err != nil {
		return err
	}
	tell(cmd, "fault", result.Faults())
	tell(cmd, "warning", result.Warnings())
	if _, err := io.WriteString(report, result.Report()+last); err != nil || plot == nil {
		return err
	}
	return plot.Save(result.Plot())
}

func (j *calibrateJob) learn(cmd *cobra.Command, sc *scenario.Scenario, job *calibrate.Job) (*calibrate.Result, error) {
	bar := newProgress(cmd.ErrOrStderr())
	return interruptible(cmd.Context(), func() (*calibrate.Result, error) {
		defer bar.clear()
		logs, err := j.read(cmd, sc, "", bar)
		if err != nil {
			return nil, cli.BadInput(err)
		}
		result, err := job.Run(logs, bar.report)
		return result, cli.BadInput(err)
	})
}

func (j *calibrateJob) save(file *atomicfile.File, text []byte, sc *scenario.Scenario) error {
	text, err := rewrite.Moved(text, sc.Source, j.output)
	if err != nil {
		return err
	}
	if _, err := file.Write(text); err != nil {
		return err
	}
	return file.Commit()
}
