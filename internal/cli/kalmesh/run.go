package kalmesh

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/observer"
	"github.com/kalmesh/kalmesh/internal/cli/plant"
	"github.com/kalmesh/kalmesh/internal/cli/service"
	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/live/inprocess"
	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/internal/study/capacity"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// runJob holds the flags of kalmesh run.
type runJob struct {
	overrides overrides
	source    plant.Source
	results   observer.Results
	period    service.Period
	servers   runServers
	bridge    runBridge
	noPlant   bool
	loss      float64
	faults    string
	maxError  maxError
}

func newRunCommand() *cobra.Command {
	var job runJob
	cmd := &cobra.Command{
		Use:   "run [SCENARIO]",
		Short: "Run a whole network in this process",
		Long: `run starts a NATS server on loopback, the plant, the observer and every sensor.
It shows each node's error beside the central filter's and serves the dashboard,
until Ctrl-C prints a summary. The scenario is track9 unless you name one.

With --ticks or --measurements it ends by itself, goes in lock-step unless
--period is given, and serves no dashboard unless --http is given.

With --no-plant the readings come from your devices. That is the default for a
scenario whose sensors have a source, unless --ticks, --measurements, --seed or
--faults asks for a plant.`,
		Example: `  kalmesh run
  kalmesh run track9 --ticks 5000 --faults faults.yaml --max-error 1.5
  kalmesh run lab.yaml --measurements lab.csv --table estimates.csv
  kalmesh run home.yaml --mqtt-url mqtt://192.168.1.10 --data home.data
  kalmesh run home.yaml --no-plant --mqtt 1883`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeScenario,
		RunE: func(cmd *cobra.Command, args []string) error {
			err := job.run(cmd, append(args, "track9")[0])
			if errors.Is(err, context.Canceled) && job.maxError == 0 {
				return nil // Ctrl-C is how a run is stopped, also before its first tick
			}
			return err
		},
	}
	job.overrides.addFlags(cmd)
	job.source.AddFlags(cmd)
	job.results.AddFlags(cmd)
	job.servers.addFlags(cmd)
	job.bridge.addFlags(cmd)
	job.period.AddFlag(cmd, "the scenario's, or lock-step for a plant that ends")
	flags := cmd.Flags()
	flags.BoolVar(&job.noPlant, "no-plant", false, "take the readings from real devices")
	flags.Float64Var(&job.loss, "loss", 0, "drop each message between nodes with probability `P`")
	flags.StringVar(&job.faults, "faults", "", "play the schedule of faults in this YAML `FILE`")
	job.maxError.addFlag(cmd)
	return cmd
}

// settle checks the flags, and decides where the readings come from and at what pace.
func (j *runJob) settle(cmd *cobra.Command, sc *scenario.Scenario) error {
	given, hasLog := cmd.Flags().Changed, len(j.source.Logs()) > 0
	if !given("no-plant") {
		j.noPlant = j.bridge.wanted() && !hasLog || len(sc.Sources) > 0 && !j.source.Finite() && !given("seed") && j.faults == ""
	}
	switch {
	case !(j.loss >= 0 && j.loss <= 1):
		return cli.BadInput(errors.New("--loss is a probability; give a number from 0 to 1"))
	case j.bridge.wanted() && !j.noPlant:
		return cli.BadInput(errors.New("--mqtt-url takes the readings from your devices, so there can be no plant and no --measurements"))
	case j.noPlant && hasLog:
		return cli.BadInput(errors.New("--measurements and --no-plant are two sources of readings; give one"))
	case j.noPlant && j.faults != "":
		return cli.BadInput(errors.New("--faults counts the plant's ticks, so it needs a plant; with real devices, use the dashboard's controls"))
	}
	if j.batch() {
		// Its ticks are the plant's or the log's, whatever clock the real devices will need.
		sc.Period, sc.Clock = 0, scenario.ClockCounter
	}
	sc.Period, j.results.LiveTable = j.period.Or(sc.Period), j.noPlant
	inputs := []observer.Input{{What: "the fault schedule", Path: j.faults}}
	for _, path := range j.source.Logs() {
		inputs = append(inputs, observer.Input{What: "the log", Path: path})
	}
	return j.results.Check(sc, inputs...)
}

// batch reports whether the run is a plant's, and ends by itself.
func (j *runJob) batch() bool { return j.source.Finite() && !j.noPlant }

func (j *runJob) run(cmd *cobra.Command, name string) error {
	ctx := cmd.Context()
	screen := newScreen(cmd, false)
	sc, err := await(ctx, screen, "reading the scenario", func() (*scenario.Scenario, error) { return loadWithSensors(&j.overrides, name) })
	if err != nil {
		return err
	}
	if err := j.settle(cmd, sc); err != nil {
		return err
	}
	if err := j.bridge.prepare(sc, screen.log); err != nil {
		return err
	}
	if err := capacity.OfThisMachine().Check(sc, capacity.Nodes); err != nil {
		return cli.BadInput(err)
	}
	defer capacity.SpareMemory(sc)()
	screen.progressOnly = j.batch() || j.results.JSON
	config := inprocess.Config{
		NoPlant: j.noPlant, OnFrame: j.results.Observe, OnReading: j.results.ObserveReading,
		Loss: j.loss, SensorLog: newDigest(screen.log, slog.LevelError),
		Controlled: j.servers.http != "" || !j.batch(),
	}
	if j.noPlant {
		config.SensorLog = newDigest(screen.log, slog.LevelWarn) // only a node knows all that is wrong with its device
	}
	var schedule faults.Schedule
	if j.faults != "" {
		if schedule, err = faults.Load(j.faults, sc.Network); err != nil {
			return err
		}
		config.Script = schedule.At
	}
	config.Plant, err = await(ctx, screen, "reading the log", func() (actor.PlantConfig, error) { return j.source.Open(sc, screen.log) })
	if err != nil {
		return err
	}
	defer j.source.Close()
	defer j.results.Discard()
	if err := j.openResults(sc, config.Controlled, screen.log); err != nil {
		return err
	}
	config.Storage = j.results.Data.Storage(service.ObserverID, sc, screen.log)
	if config.Shared, err = await(ctx, screen, "designing the filter", func() (*actor.Shared, error) {
		shared, err := actor.Share(sc)
		return shared, sc.Explain(err)
	}); err != nil {
		return err
	}
	finished, err := j.operate(ctx, config, screen)
	complete := err == nil && (finished || !j.source.Finite())
	if err := j.results.Finish(cmd.OutOrStdout(), screen.log, complete, err); err != nil {
		return err
	}
	summary := j.results.Summary()
	if unplayed := schedule.From(summary.Ticks + 1); finished && len(unplayed) > 0 {
		screen.log.Warn(fmt.Sprintf("%s:%d: the run ended at tick %d, before this fault and any after it", j.faults, unplayed[0].Line, summary.Ticks))
	}
	return j.judge(summary, complete, screen.log)
}

// openResults claims every node's state too, since they all run in this process.
func (j *runJob) openResults(sc *scenario.Scenario, hasDashboard bool, log *slog.Logger) error {
	if err := j.results.Open(sc, j.source.Ticks(), j.timeOfTicks()); err != nil {
		return err
	}
	for _, sensor := range sc.Network.Sensors {
		if err := j.results.Data.Claim(sensor.ID); err != nil {
			return err
		}
	}
	return j.results.OpenHistory(sc, hasDashboard, log)
}

// timeOfTicks is nil where the ticks have only their numbers.
func (j *runJob) timeOfTicks() func(*actor.Frame) string {
	switch {
	case j.noPlant:
		return observer.ClockTime
	case j.source.Timed():
		return func(f *actor.Frame) string {
			stamp, _ := j.source.Time(f.Tick) // an empty cell, if the observer is thousands of ticks behind
			return stamp.Text
		}
	}
	return nil
}

// judge applies --max-error.
func (j *runJob) judge(summary monitor.Summary, complete bool, log *slog.Logger) error {
	ratio := float64(summary.ErrorRatio)
	finding := errorFinding(ratio)
	if summary.Against != "truth" {
		finding = fmt.Sprintf("with no truth, the central filter's variance plus the nodes' mean squared distance from it is %.4g times that variance", ratio)
	}
	switch {
	case j.maxError == 0:
		return nil
	case !complete:
		return errors.New("interrupted, so --max-error has no whole run to judge")
	case math.IsNaN(ratio):
		return errors.New("--max-error has nothing to judge: the second half of the run has no estimates to compare")
	}
	return j.maxError.judge(ratio, finding, log)
}
