package kalmesh

import (
	"cmp"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/study/montecarlo"
	"github.com/kalmesh/kalmesh/internal/study/report"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

type compareJob struct {
	overrides
	reportOutput
	study montecarlo.Study
}

func newCompareCommand() *cobra.Command {
	var job compareJob
	cmd := &cobra.Command{
		Use:   "compare SCENARIO",
		Short: "Set the error of kalmesh beside that of the standard filters",
		Long: `Work out the exact steady-state error and the message size of kalmesh, of
forwarding, of the paper's own tuning, and of the standard filters: centralized,
local, KCF, CM, CI and ICF. The limit is the error that no filter can beat on
these links.

With formulas, rates or dropouts, or with no steady state, there are no exact
errors. The real nodes are then simulated, beside the extended filters.`,
		Example: `  kalmesh compare track9
  kalmesh compare heat --rounds 3 --plot heat.svg
  kalmesh compare ranges --runs 200`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
		RunE:              func(cmd *cobra.Command, args []string) error { return job.run(cmd, args[0]) },
	}
	job.overrides.addFlags(cmd)
	job.reportOutput.addFlags(cmd)
	flags, study := cmd.Flags(), &job.study
	flags.IntVar(&study.Runs, "runs", 40, "where it simulates, make `N` independent runs")
	flags.IntVar(&study.Ticks, "ticks", 200, "end each of them after `N` ticks")
	flags.Uint64Var(&study.Seed, "seed", 1, "the seed `N` of the simulation")
	return cmd
}

func (j *compareJob) run(cmd *cobra.Command, name string) error {
	if err := cmp.Or(checkCount("runs", j.study.Runs), checkCount("ticks", j.study.Ticks)); err != nil {
		return cli.BadInput(err)
	}
	sc, err := loadForStudy(cmd, &j.overrides, name)
	if err != nil {
		return err
	}
	_, err = publishReport(cmd, j.reportOutput, func() (*report.Comparison, error) { return j.compare(cmd, sc) }, (*report.Comparison).Text)
	return err
}

func (j *compareJob) compare(cmd *cobra.Command, sc *scenario.Scenario) (*report.Comparison, error) {
	plan, err := newPlan(cmd, sc)
	if err != nil {
		return nil, err
	}
	if plan.Exact() {
		return report.Compare(plan)
	}
	study := j.study
	study.Scenario, study.Plan, study.Progress = sc, plan, new(atomic.Int64)
	lengthenForSlowSensors(cmd, &study)
	defer showProgress(cmd, study.Progress, int64(study.Passes())*int64(study.Runs)*int64(study.Ticks))()
	c, err := study.Compare(cmd.Context())
	if err != nil {
		return nil, studyError(sc, err)
	}
	return c, nil
}

// lengthenForSlowSensors makes a run of the default length long enough for each
// sensor to read many times, with fewer runs to make up for it.
func lengthenForSlowSensors(cmd *cobra.Command, study *montecarlo.Study) {
	const readings, leastRuns = 20, 5
	ticks := study.Ticks
	for _, s := range study.Scenario.Network.Sensors {
		ticks = max(ticks, readings*s.Every)
	}
	if cmd.Flags().Changed("ticks") || ticks == study.Ticks {
		return
	}
	if !cmd.Flags().Changed("runs") {
		study.Runs = max(study.Runs*study.Ticks/ticks, leastRuns)
	}
	study.Ticks = ticks
}
