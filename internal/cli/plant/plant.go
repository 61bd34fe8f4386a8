// Package plant is the plant command.
package plant

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/service"
	"github.com/kalmesh/kalmesh/pkg/actor"
)

// NewCommand returns the plant command.
func NewCommand() *cobra.Command {
	var flags service.Flags
	var source Source
	cmd := &cobra.Command{
		Use:   "plant --scenario S",
		Short: "Simulate a plant, or replay a log, and publish the readings",
		Long: `plant publishes each sensor's reading on every tick, from a simulation of the
scenario's model or from a log. A simulation serves newcomers too.

Before the first tick it waits a few seconds for the sensors and the observer.
In lock-step it waits for every sensor, then and on each tick.`,
		Example: `  plant --scenario track9
  plant --scenario lab.yaml --measurements lab.csv --period 0`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			sc, err := flags.Load()
			if err != nil {
				return err
			}
			config, err := source.Open(sc, cli.Logger(cmd))
			if err != nil {
				return err
			}
			defer source.Close()
			plant, err := actor.NewPlant(config)
			if err != nil {
				return sc.Explain(err)
			}
			tick := prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "kalmesh_plant_tick", Help: "The last tick published."},
				func() float64 { return float64(plant.Tick()) })
			return flags.Serve(cmd, "plant", plant, tick, nil)
		},
	}
	flags.Add(cmd, "/healthz and /metrics")
	source.AddFlags(cmd)
	return cmd
}
