package kalmesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/study/capacity"
	"github.com/kalmesh/kalmesh/internal/study/montecarlo"
	"github.com/kalmesh/kalmesh/internal/study/switching"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

type simulateJob struct {
	overrides
	reportOutput
	study       montecarlo.Study
	linkFailure float64
	maxError    maxError
	switching   string
}

func newSimulateCommand() *cobra.Command {
	var job simulateJob
	cmd := &cobra.Command{
		Use:   "simulate SCENARIO",
		Short: "Measure every node's error over many simulated runs",
		Long: `Run the real node code on a simulated plant, many times and on all cores, with
messages passed in memory. Print each node's error over the second half of the
ticks, with a confidence interval, beside the error that the design predicts.

The same seed gives the same result on any number of cores. The first run is
the one that kalmesh run makes with that seed.`,
		Example: `  kalmesh simulate track9
  kalmesh simulate ring4 --tuning paper --runs 10000 --ticks 50 --plot ring4.png
  kalmesh simulate track9 --loss 0.1 --ticks 2000 --json
  kalmesh simulate track9 --true-r 4
  kalmesh simulate ranges --loss 0.3 --max-error 1.5
  kalmesh simulate ring4 --switching storms.yaml`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
		RunE:              func(cmd *cobra.Command, args []string) error { return job.run(cmd, args[0]) },
	}
	job.overrides.addFlags(cmd)
	job.reportOutput.addFlags(cmd)
	flags, study := cmd.Flags(), &job.study
	flags.IntVar(&study.Runs, "runs", 200, "make `N` independent runs")
	flags.IntVar(&study.Ticks, "ticks", 200, "end each run after `N` ticks")
	flags.Uint64Var(&study.Seed, "seed", 1, "the seed `N` of the simulation")
	flags.Float64Var(&study.Loss, "loss", 0, "drop each message between nodes with probability `P`")
	flags.Float64Var(&job.linkFailure, "link-failure", 0, "on each tick, fail each link in both directions with probability `P`")
	flags.StringVar(&job.switching, "switching", "", "switch between the topologies in this `FILE`")
	flags.Float64Var(&study.TrueQ, "true-q", 1, "make the plant's real noise covariance `F` times the model's Q")
	flags.Float64Var(&study.TrueR, "true-r", 1, "make the sensors' real noise covariance `F` times the model's R")
	job.maxError.addFlag(cmd)
	return cmd
}

func checkCount(flag string, n int) error {
	const most = 1_000_000_000
	if n < 1 || n > most {
		return fmt.Errorf("--%s is %d; give a number from 1 to %d", flag, n, most)
	}
	return nil
}

func (j *simulateJob) check() error {
	const mostFactor = 1e12
	probability := func(flag string, p float64) error {
		if !(p >= 0 && p <= 1) {
			return fmt.Errorf("--%s is %v; give a probability from 0 to 1, such as 0.1 for 10%%", flag, p)
		}
		return nil
	}
	factor := func(flag string, f float64) error {
		if !(f >= 1/mostFactor && f <= mostFactor) {
			return fmt.Errorf("--%s is %v; give a multiple of the model's covariance from %g to %g, such as 4 or 0.25", flag, f, 1/mostFactor, mostFactor)
		}
		return nil
	}
	if j.linkFailure > 0 && j.switching != "" {
		return errors.New("--link-failure and --switching are two models of the links; give one at a time")
	}
	s := j.study
	return cmp.Or(checkCount("runs", s.Runs), checkCount("ticks", s.Ticks), probability("loss", s.Loss),
		probability("link-failure", j.linkFailure), factor("true-q", s.TrueQ), factor("true-r", s.TrueR))
}

func (j *simulateJob) run(cmd *cobra.Command, name string) error {
	const curvePoints = 200
	if err := j.check(); err != nil {
		return cli.BadInput(err)
	}
	sc, err := loadForStudy(cmd, &j.overrides, name)
	if err != nil {
		return err
	}
	if err := capacity.OfThisMachine().Check(sc, capacity.Nodes); err != nil {
		return cli.BadInput(err)
	}
	// Each run turns its nodes into garbage. The live heap is so small that by default it
	// would be collected hundreds of times a second, stopping every core each time.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	study := j.study
	study.Scenario, study.Progress = sc, new(atomic.Int64)
	lengthenForSlowSensors(cmd, &study)
	if j.plot != "" {
		study.Points = curvePoints
	}
	if j.linkFailure > 0 {
		study.Links = switching.Bernoulli{Works: 1 - j.linkFailure}
	} else if j.switching != "" {
		if study.Links, err = switching.Load(j.switching, sc); err != nil {
			return cli.BadInput(err)
		}
	}
	stopProgress := showProgress(cmd, study.Progress, int64(study.Runs)*int64(study.Ticks))
	defer stopProgress()
	r, err := publishReport(cmd, j.reportOutput, func() (*montecarlo.Report, error) {
		defer stopProgress()
		result, err := study.Run(cmd.Context())
		if err != nil {
			return nil, studyError(sc, err)
		}
		return result.Report(), nil
	}, (*montecarlo.Report).Text)
	if err != nil {
		return err
	}
	ratio := float64(r.ErrorRatio)
	return j.maxError.judge(ratio, errorFinding(ratio), cli.Logger(cmd))
}

func studyError(sc *scenario.Scenario, err error) error {
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted before the runs were done")
	}
	return cli.BadInput(sc.Explain(err))
}

// showProgress draws a bar of the ticks done, until the function that it returns is called.
func showProgress(cmd *cobra.Command, done *atomic.Int64, ticks int64) (stop func()) {
	screen, interval := newScreen(cmd, true), 2*time.Second
	if _, _, isTerminal := terminalSize(cmd.ErrOrStderr()); isTerminal {
		interval = 100 * time.Millisecond
	}
	stopping := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		defer screen.erase()
		for redraw := time.Tick(interval); ; {
			select {
			case <-stopping:
				return
			case <-redraw:
				screen.drawProgress(done.Load(), ticks)
			}
		}
	})
	return sync.OnceFunc(func() {
		close(stopping)
		drawing.Wait()
	})
}
