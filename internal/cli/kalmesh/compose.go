package kalmesh

import (
	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/compose"
	"github.com/kalmesh/kalmesh/internal/cli/service"
	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func newComposeCommand() *cobra.Command {
	var out string
	var noPlant bool
	var method service.Method
	cmd := &cobra.Command{
		Use:   "compose SCENARIO",
		Short: "Write a Compose file with a container for each sensor",
		Long: `Print a Compose file that runs the scenario: a broker, the plant, the observer
and one service for each sensor, named by its id. With --no-plant your own
devices give the readings, and log in with the password in KALMESH_PASSWORD. Each
service then keeps its --data in a volume.

A scenario file, and the matrix files that it names, are mounted read-only from
where they are now. The image is built from the kalmesh source in the Compose
file's folder, or from the folder that KALMESH_SOURCE names.`,
		Example: `  kalmesh compose heat -o heat.compose.yml
  docker compose -f heat.compose.yml up

  kalmesh compose rooms.yaml --no-plant -o rooms.compose.yml
  KALMESH_PASSWORD=s3cret KALMESH_LISTEN=0.0.0.0 docker compose -f rooms.compose.yml up`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := scenario.Load(args[0])
			if err != nil {
				return err
			}
			file, err := compose.Generate(s, compose.Options{NoPlant: noPlant, Method: method.Method}, cli.Logger(cmd))
			if err != nil {
				return cli.BadInput(err)
			}
			if out != "" && out != "-" {
				return atomicfile.WriteFile(out, file)
			}
			_, err = cmd.OutOrStdout().Write(file)
			return err
		},
	}
	cmd.Flags().StringVarP(&out, "out", "o", "", "write to this `FILE` instead of standard output")
	cmd.Flags().BoolVar(&noPlant, "no-plant", false, "take the readings from real devices, by MQTT, NATS or WebSocket")
	method.AddFlag(cmd)
	return cmd
}
