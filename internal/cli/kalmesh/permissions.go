package kalmesh

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func newPermissionsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "permissions SCENARIO",
		Short: "Write NATS users that confine each sensor to its own subjects",
		Long: `Print the authorization block of a nats-server configuration. It has a user
sensor-ID for each sensor and device-ID for its device, and plant, observer, a
read-only watcher, a gateway that speaks for every device, and the bridge. Each
may use only the subjects that its job needs, by NATS, MQTT or WebSocket.

Every run draws new random passwords. Keep the output private.`,
		Example: `  (umask 077; kalmesh permissions track9 > users.conf)
  kalmesh broker --listen :4222 --config users.conf`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := scenario.Load(args[0])
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "# The NATS users of %s. Keep this file private.\n%s",
				s.Name, broker.Authorization(broker.Users(s)))
			return err
		},
	}
}
