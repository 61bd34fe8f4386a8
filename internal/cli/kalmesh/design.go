package kalmesh

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/study/report"
	"github.com/kalmesh/kalmesh/internal/study/switching"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

type designJob struct {
	overrides
	reportOutput
	all        bool
	linkTrials int
	loss       float64
	lossGiven  bool
	switching  string
}

func newDesignCommand() *cobra.Command {
	var job designJob
	cmd := &cobra.Command{
		Use:   "design SCENARIO",
		Short: "Say whether a network will work, and predict every node's error",
		Long: `Report on a network without running it: which method it will use and why, each
node's error, what both methods send, the nodes and links that it cannot do
without, the smallest offset that would be noticed in each sensor, and the new
link that would help most. Formulas are linearised at x0.

With --loss or --switching, also test whether consensus stays stable when links
fail at random. If it does not, the report is printed and the exit code is 2.`,
		Example: `  kalmesh design track9
  kalmesh design heat --tuning paper --json
  kalmesh design ring4 --loss 0.3 --plot ring4.png
  kalmesh design ring4 --switching storms.yaml`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
		RunE:              func(cmd *cobra.Command, args []string) error { return job.run(cmd, args[0]) },
	}
	job.overrides.addFlags(cmd)
	job.reportOutput.addFlags(cmd)
	flags := cmd.Flags()
	flags.BoolVar(&job.all, "all", false, "leave nothing out: every node in the table, and every covariance in the JSON")
	flags.IntVar(&job.linkTrials, "link-trials", 0, "design with each of the `N` most promising new links (default: what takes about a second)")
	flags.Float64Var(&job.loss, "loss", 0, "choose and test the gain for losing each message with probability `P`")
	flags.StringVar(&job.switching, "switching", "", "test the gain under the switching topologies in this `FILE`")
	return cmd
}

func (j *designJob) checkFlags(cmd *cobra.Command) error {
	if !(j.loss >= 0 && j.loss < 1) {
		return cli.BadInput(fmt.Errorf("--loss is %v; give a probability from 0 to below 1, such as 0.1 for 10%%", j.loss))
	}
	j.lossGiven = cmd.Flags().Changed("loss")
	if j.lossGiven && j.switching != "" {
		return cli.BadInput(errors.New("--loss and --switching are two models of the links; give one at a time"))
	}
	if j.linkTrials < 0 {
		return cli.BadInput(fmt.Errorf("--link-trials is %d; give 0 or more", j.linkTrials))
	}
	if !cmd.Flags().Changed("link-trials") {
		j.linkTrials = -1
	}
	return nil
}

// loadForStudy loads a scenario for design, compare or simulate.
func loadForStudy(cmd *cobra.Command, o *overrides, name string) (*scenario.Scenario, error) {
	sc, err := loadWithSensors(o, name)
	if err == nil && sc.Targets != nil {
		cli.Logger(cmd).Info("each target has its own copy of the model; these figures are for one target that every sensor reads, " +
			"so give `every` or `dropout` to a sensor that reads it less often")
		if sc.Targets = nil; sc.Options.Method == "" || sc.Options.Method == estimator.MethodAuto {
			sc.Options.Method = estimator.MethodForward // as a network with targets always does
		}
	}
	return sc, err
}

func (j *designJob) run(cmd *cobra.Command, name string) error {
	if err := j.checkFlags(cmd); err != nil {
		return err
	}
	sc, err := loadForStudy(cmd, &j.overrides, name)
	if err != nil {
		return err
	}
	r, err := publishReport(cmd, j.reportOutput, func() (*report.Design, error) { return j.report(cmd, sc) },
		func(r *report.Design) string { return r.Text(j.all) })
	if err != nil {
		return err
	}
	if r.RunsDesign() && (r.Bernoulli != nil && !r.Bernoulli.Stable || r.Markov != nil && !r.Markov.Stable) {
		return cli.BadInput(sc.Explain(errors.New("no gain was found that keeps the error bounded on these random links; " +
			"add links, make them more reliable, sample faster, or set estimator.method to forward")))
	}
	return nil
}

func (j *designJob) report(cmd *cobra.Command, sc *scenario.Scenario) (*report.Design, error) {
	var chain *switching.Markov
	if j.switching != "" {
		var err error
		if chain, err = switching.Load(j.switching, sc); err != nil {
			return nil, cli.BadInput(err)
		}
	}
	// The method is that of the file, so --loss asks how that method bears a loss.
	plan, err := newPlan(cmd, sc)
	if err != nil {
		return nil, err
	}
	if j.lossGiven {
		sc.Options.Loss = j.loss
	}
	markov, err := j.retune(plan, chain)
	if err != nil {
		return nil, cli.BadInput(sc.Explain(err))
	}
	lossy := j.lossGiven || sc.Options.Loss > 0
	r, err := report.New(plan, report.Options{Covariances: j.all, LinkTrials: j.linkTrials, RandomLinks: lossy || chain != nil})
	if err != nil {
		return nil, err
	}
	r.Markov = markov
	if lossy && plan.Design != nil {
		r.Bernoulli = report.NewBernoulli(plan.Design, sc.Options.Loss)
	}
	return r, nil
}

// retune replaces the plan's design, if it has one, with that for the random links
// that were asked about.
func (j *designJob) retune(plan *report.Plan, chain *switching.Markov) (*report.Markov, error) {
	net, opt := plan.Scenario.Network, plan.Scenario.Options
	var err error
	switch {
	case plan.Design == nil:
	case chain != nil:
		var verdict switching.Verdict
		if plan.Design, verdict, err = switching.Fit(net, opt, chain); err == nil {
			return report.NewMarkov(chain, verdict, plan.Design.Options().Loss != opt.Loss), nil
		}
	case plan.Design.Options().Loss != opt.Loss:
		if plan.Design, err = estimator.NewDesign(net, opt); j.loss > 0 && errors.Is(err, estimator.ErrUnsynchronizable) {
			// NewDesign goes by a sufficient bound. The exact test may pass another
			// gain, or at least say how far off the best one is.
			plan.Design, _, err = switching.Fit(net, opt, switching.Lossy(j.loss))
		}
	}
	return nil, err
}
