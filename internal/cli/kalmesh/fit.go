package kalmesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/model/replay"
	"github.com/kalmesh/kalmesh/internal/study/fit"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// fitJob holds the flags of kalmesh fit.
type fitJob struct {
	log, output, name, positions string
	table                        sensorlog.Options
	fit                          fit.Options
}

func newFitCommand() *cobra.Command {
	var job fitJob
	cmd := &cobra.Command{
		Use:   "fit FILE",
		Short: "Make a scenario from a log of readings",
		Long: `Make a scenario from a log of readings, with a sensor and an output per column.

FILE is a text table or JSON Lines, perhaps gzipped, an .xlsx workbook, or - for
standard input.
A random walk, an autoregression and a few shared factors are fitted by maximum
likelihood and regularised, and the one that best predicts the last rows is kept.

The scenario goes to standard output and the report to standard error. With -o,
the scenario goes to that file and the report to standard output.`,
		Example: `  kalmesh fit lab.csv -o lab.yaml
  kalmesh smooth lab.yaml --measurements lab.csv -o smoothed.csv
  kalmesh run lab.yaml --measurements lab.csv --table estimates.csv

  kalmesh fit wind.dat --time 1,2,3 --names north,south,coast -o wind.yaml
  kalmesh fit lab.xlsx --skip battery --positions places.csv -o lab.yaml`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			job.log = args[0]
			return job.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&job.output, "out", "o", "", "write the scenario to this `file`")
	flags.StringVar(&job.name, "name", "", "the scenario's `name` (default: that of its file, or of the log)")
	flags.StringVar((*string)(&job.fit.Family), "model", string(fit.Auto), "the `kind` of model: auto, walk, var or factors")
	flags.IntVar(&job.fit.Factors, "factors", 0, "fit this `number` of shared factors (default: try several)")
	flags.Float64Var(&job.fit.Holdout, "holdout", fit.DefaultHoldout, "the `share` of rows, at the end, on which the models are compared")
	flags.StringVar(&job.positions, "positions", "", "a `file` with a row per sensor, id,x,y; near sensors are linked")
	job.table.AddFlags(flags)
	return cmd
}

func (j *fitJob) run(cmd *cobra.Command) error {
	if err := j.validate(); err != nil {
		return cli.BadInput(err)
	}
	if j.output == "" || j.output == "-" {
		j.output = ""
		result, err := j.estimate(cmd)
		if err != nil {
			return err
		}
		if _, err := cmd.OutOrStdout().Write(result.Scenario(j.heading())); err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.ErrOrStderr(), "%s\nSave the scenario, then smooth or replay the log:\n\n  %s\n", result.Report(), strings.Join(j.heading().Commands, "\n  "))
		return err
	}
	file, err := atomicfile.Create(j.output)
	if err != nil {
		return cli.BadInput(err)
	}
	defer file.Discard()
	result, err := j.estimate(cmd)
	if err != nil {
		return err
	}
	if _, err := file.Write(result.Scenario(j.heading())); err != nil {
		return err
	}
	if err := file.Commit(); err != nil {
		return err
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\nWrote %s. To smooth the log, or replay it:\n\n  %s\n", result.Report(), j.output, strings.Join(j.heading().Commands, "\n  "))
	return err
}

func (j *fitJob) validate() error {
	if j.name != "" {
		if err := scenario.CheckID(j.name); err != nil {
			return fmt.Errorf("--name: %w", err)
		}
	}
	if j.fit.Holdout == 0 {
		return errors.New("--holdout is 0, but some rows must judge the models; the one chosen is refitted to all rows")
	}
	if cli.SameFile(j.output, j.log) || cli.SameFile(j.output, j.positions) {
		return fmt.Errorf("-o %s would overwrite its own input: name another file", j.output)
	}
	return j.fit.Validate()
}

func (j *fitJob) estimate(cmd *cobra.Command) (*fit.Result, error) {
	j.table.Stdin, j.table.Turn = cmd.InOrStdin(), fit.Turn
	log, err := interruptible(cmd.Context(), func() (*sensorlog.Log, error) {
		log, err := replay.Read(j.log, j.table)
		return log, cli.BadInput(err)
	})
	if err != nil {
		return nil, err
	}
	tell(cmd, "note", log.Notes)
	tell(cmd, "warning", log.Warnings)
	if j.positions != "" {
		if j.fit.Positions, err = sensorlog.ReadPositions(j.positions, log.IDs); err != nil {
			return nil, cli.BadInput(err)
		}
	}
	bar := newProgress(cmd.ErrOrStderr())
	j.fit.Progress = func(task string, share float64) { bar.report("fitting: "+task, share) }
	result, err := fit.Fit(cmd.Context(), log, j.fit)
	bar.clear()
	if errors.Is(err, context.Canceled) {
		return nil, err
	} else if err != nil {
		return nil, cli.BadInput(err)
	}
	tell(cmd, "note", result.Notes)
	return result, nil
}

func (j *fitJob) heading() fit.Heading {
	h := fit.Heading{Name: cmp.Or(j.name, scenarioName(cmp.Or(j.output, j.log)), "fitted"), Log: filepath.Base(j.log)}
	if j.log == "-" {
		h.Log = "standard input"
	}
	given := shellWords(append([]string{cmp.Or(j.output, h.Name+".yaml"), "--measurements", j.log}, j.table.Args()...))
	h.Commands = []string{"kalmesh smooth " + given + " -o smoothed.csv", "kalmesh run " + given + " --table estimates.csv"}
	return h
}
