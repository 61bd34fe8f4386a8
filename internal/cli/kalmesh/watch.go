package kalmesh

import (
	"cmp"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// watchJob holds the flags of kalmesh watch.
type watchJob struct {
	nats                 natsconn.Config
	name, node, scenario string
	target               string
	count                uint
	json                 bool
}

func newWatchCommand() *cobra.Command {
	var job watchJob
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print the estimate streams",
		Long: `watch prints a line for each estimate that a node publishes: each output, or
each state where there are none, with its standard deviation. The messages carry
no names or units; --scenario supplies them. --json prints the whole message.

On a broker with a login, a network with targets needs --scenario or --target.`,
		Example: `  kalmesh watch --node s5
  kalmesh watch --scenario home.yaml
  kalmesh watch --target cart7
  kalmesh watch --json --count 100 > estimates.jsonl`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return job.run(cmd) },
	}
	job.nats.AddFlags(cmd.Flags())
	cmd.Flags().StringVar(&job.scenario, "scenario", "", "watch the network of this scenario `FILE`, with its names and units")
	cmd.Flags().StringVar(&job.name, "name", "", "watch only the network with this `NAME`")
	cmd.Flags().StringVar(&job.node, "node", "", "watch only the node with this `ID`")
	cmd.Flags().StringVar(&job.target, "target", "", "watch only the target with this `ID`")
	cmd.Flags().UintVar(&job.count, "count", 0, "stop after `N` estimates")
	cmd.Flags().BoolVar(&job.json, "json", false, "print one JSON object per line")
	_ = cmd.RegisterFlagCompletionFunc("scenario", completeScenario) // the flag exists
	return cmd
}

func (j *watchJob) run(cmd *cobra.Command) error {
	for _, id := range []string{j.name, j.node} {
		if err := scenario.CheckID(id); id != "" && err != nil {
			return cli.BadInput(err)
		}
	}
	format, hasTargets := watchFormat{json: j.json}, false
	if j.scenario != "" {
		sc, err := scenario.Load(j.scenario)
		if err != nil {
			return err
		}
		j.name = cmp.Or(j.name, sc.Name)
		format.takeNames(sc)
		if hasTargets = sc.Targets != nil; j.target != "" && !hasTargets {
			return cli.BadInput(errors.New("--target: the scenario has no targets"))
		}
	}
	conn, err := j.nats.Connect(cmd.Context(), "watch", cli.Logger(cmd))
	if err != nil {
		return err
	}
	defer conn.Close()
	messages := make(chan *nats.Msg, 1<<16)
	subject := wire.Subjects(cmp.Or(j.name, wire.All)).Estimate(cmp.Or(j.node, wire.All))
	subjects := []string{subject}
	switch {
	case j.target != "":
		subjects[0] = wire.WithTarget(subject, j.target)
	case hasTargets:
		subjects[0] += "." + wire.All
	case j.scenario == "" && !conn.AuthRequired(): // a login's permissions may not cover both
		subjects = append(subjects, subject+"."+wire.All)
	}
	for _, subject := range subjects {
		if _, err := conn.ChanSubscribe(subject, messages); err != nil {
			return err
		}
	}
	return j.print(cmd, subjects[0], messages, format)
}

func (j *watchJob) print(cmd *cobra.Command, subject string, messages <-chan *nats.Msg, format watchFormat) error {
	var (
		decoder  wire.Decoder
		estimate wire.Estimate
		pace     pace
		warned   bool
	)
	log, silence := cli.Logger(cmd), time.NewTimer(monitor.LongestSilence(0))
	defer silence.Stop()
	for printed := uint(0); j.count == 0 || printed < j.count; {
		select {
		case <-cmd.Context().Done():
			return nil
		case <-silence.C:
			if printed == 0 {
				log.Info("no estimates yet; a sensor publishes only once readings come", "subject", subject)
			} else if pace.gap > 0 {
				log.Warn("the estimates have stopped", "last", pace.last.Format(time.TimeOnly))
			}
		case msg := <-messages:
			line, err := "", decoder.Estimate(msg.Data, &estimate)
			if err == nil {
				line, err = format.line(strings.Split(msg.Subject, ".")[1], &estimate)
			}
			switch {
			case errors.Is(err, errOtherScenario):
				return cli.BadInput(err)
			case err != nil && !warned:
				warned = true
				log.Warn("passing over messages that are not estimates", "subject", msg.Subject, "cause", err)
			case err == nil:
				if _, err := io.WriteString(cmd.OutOrStdout(), line+"\n"); err != nil {
					return err
				}
				printed++
				silence.Reset(monitor.LongestSilence(pace.observe(time.Now(), estimate.Node, estimate.K)))
			}
		}
	}
	return nil
}

// pace learns the period from the first node that it sees.
type pace struct {
	node     string
	tick     int64
	at, last time.Time     // of the first estimate of that node's tick, and of anyone's last
	gap      time.Duration // 0 until there have been two ticks
}

func (p *pace) observe(now time.Time, node string, tick int64) time.Duration {
	switch p.last = now; {
	case p.node == "":
		p.node, p.tick, p.at = node, tick, now
	case p.node == node && p.tick != tick:
		p.tick, p.at, p.gap = tick, now, now.Sub(p.at)
	}
	return p.gap
}
