// Package observer is the observer command.
package observer

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/service"
	"github.com/kalmesh/kalmesh/internal/live/dashboard"
	"github.com/kalmesh/kalmesh/pkg/actor"
)

// NewCommand returns the observer command.
func NewCommand() *cobra.Command {
	var flags service.Flags
	var results Results
	cmd := &cobra.Command{
		Use:   "observer --scenario S",
		Short: "Run the centralized filter beside a kalmesh network, and compare",
		Long: `observer runs the centralized Kalman filter on all readings, follows who is in
the network, and serves the dashboard. When stopped it prints each node's error.
No sensor depends on it.`,
		Example: `  observer --scenario track9 --http 8080
  observer --scenario lab.yaml --data /var/lib/kalmesh`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			sc, err := flags.Load()
			if err != nil {
				return err
			}
			if err := results.Check(sc); err != nil {
				return err
			}
			log := cli.Logger(cmd)
			var timeOf func(*actor.Frame) string
			if sc.Period > 0 {
				timeOf, results.LiveTable = ClockTime, true
			}
			defer results.Discard()
			if err := results.Open(sc, 0, timeOf); err != nil {
				return err
			}
			if err := results.OpenHistory(sc, flags.HTTP != "", log); err != nil {
				return err
			}
			observer, err := actor.NewObserver(actor.ObserverConfig{
				Scenario: sc, Log: log, OnFrame: results.Observe, OnReading: results.ObserveReading, Storage: results.Data.Storage(service.ObserverID, sc, log),
			})
			if err != nil {
				return sc.Explain(err)
			}
			page := results.Dashboard(dashboard.Config{Scenario: sc, Hosts: []string{flags.HTTP}})
			err = flags.Serve(cmd, "observer", observer, newCollector(observer, results.Metrics()), page)
			return results.Finish(cmd.OutOrStdout(), log, err == nil, err)
		},
	}
	flags.Add(cmd, "the dashboard, /healthz and /metrics")
	results.AddFlags(cmd)
	return cmd
}

func newCollector(observer *actor.Observer, picture prometheus.Collector) prometheus.Collector {
	refused := prometheus.NewCounterFunc(prometheus.CounterOpts{
		Name: "kalmesh_observer_refused_messages_total", Help: "Messages dropped as malformed, or of another version, model or size.",
	}, func() float64 { return float64(observer.Refused()) })
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		picture.Collect(out)
		refused.Collect(out)
	})
}
