package kalmesh

import (
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
)

func newBrokerCommand() *cobra.Command {
	var config broker.Config
	cmd := &cobra.Command{
		Use:   "broker",
		Short: "Run a NATS server, alone or in a cluster",
		Long: `Run the NATS server through which the plant, the sensors and the observer talk.
Devices can also reach it by MQTT, and web pages by WebSocket.

It listens on loopback unless told otherwise, and refuses to listen anywhere
else without authentication. For several users, permissions or credentials
files, give a nats-server configuration with --config.`,
		Example: `  kalmesh broker
  kalmesh broker --mqtt 1883 --websocket 8081 --allow-origin http://localhost:3000
  NATS_TOKEN=s3cret kalmesh broker --listen :4222
  NATS_TOKEN=s3cret kalmesh broker --listen :4222 --cluster :6222 --routes a:6222,b:6222,c:6222
  kalmesh broker --listen :4222 --config users.conf --tlscert broker.pem --tlskey broker.key`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			// Monitoring serves the command line, passwords and all, at /debug/vars.
			os.Args = os.Args[:1]
			config.ReadEnvironment()
			config.Log = cli.Logger(cmd)
			b, err := broker.Start(config)
			if err != nil {
				return err
			}
			defer b.Close()
			config.Log.Info("broker ready", "url", b.URL())
			for _, listener := range []struct{ job, url string }{
				{"accepting MQTT clients", b.MQTTURL()},
				{"accepting WebSocket clients", b.WebSocketURL()},
				{"accepting other brokers", b.RouteURL()},
				{"monitoring", b.MonitorURL()},
			} {
				if listener.url != "" {
					config.Log.Info(listener.job, "url", listener.url)
				}
			}
			<-cmd.Context().Done()
			return nil
		},
	}
	addBrokerFlags(cmd.Flags(), &config)
	return cmd
}

func addBrokerFlags(flags *pflag.FlagSet, c *broker.Config) {
	flags.SortFlags = false
	flags.StringVar(&c.Listen, "listen", "", "accept clients at `HOST:PORT` (default 127.0.0.1:4222)")
	c.AddDeviceFlags(flags)
	flags.StringVar(&c.Data, "data", "", "keep MQTT's sessions and retained messages in this `DIR` (default: a temporary one)")
	flags.StringVar(&c.HTTP, "http", "", "serve /healthz and NATS monitoring, with no login, at `HOST:PORT`")
	flags.StringVar(&c.File, "config", "", "a nats-server configuration `FILE`; flags override it")
	c.AddAccessFlags(flags)
	flags.StringVar(&c.Cluster, "cluster", "", "accept other brokers at `HOST:PORT`")
	flags.StringVar(&c.Routes, "routes", "", "join the brokers at `HOST:PORT[,HOST:PORT]`; this one may be listed")
	flags.StringVar(&c.ClusterPassword, "cluster-password", "",
		"the brokers' shared `PASSWORD` (default: the clients' password or token) [$KALMESH_CLUSTER_PASSWORD]")
}
