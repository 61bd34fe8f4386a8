package kalmesh

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/service"
	"github.com/kalmesh/kalmesh/internal/nats/bridge"
	"github.com/kalmesh/kalmesh/internal/nats/mqttconn"
	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// bridgeFlags are those with which run and bridge join the user's MQTT broker.
type bridgeFlags struct {
	mqtt      mqttconn.Config
	discovery string
}

func (f *bridgeFlags) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	f.mqtt.AddFlags(flags, "take the readings from, and publish the estimates to, your MQTT broker")
	flags.StringVar(&f.discovery, "home-assistant", "", "announce the outputs and the sensors' health to Home Assistant, under this discovery `PREFIX`")
	flags.Lookup("home-assistant").NoOptDefVal = "homeassistant"
}

func (f *bridgeFlags) newBridge(sc *scenario.Scenario, log *slog.Logger) (*bridge.Bridge, error) {
	broker, err := f.mqtt.Check()
	if err != nil {
		return nil, err
	}
	if strings.ContainsAny(f.discovery, "+#") {
		return nil, cli.BadInput(fmt.Errorf("--home-assistant: the prefix %q has a wildcard", f.discovery))
	}
	if ids := bridge.Unreachable(sc); len(ids) > 0 {
		log.Warn("these sensors' sources are NATS subjects; write topic in place of subject to take them from MQTT", "nodes", strings.Join(ids, ","))
	}
	return bridge.New(bridge.Config{Scenario: sc, Broker: broker, Discovery: strings.TrimSuffix(f.discovery, "/"), Log: log}), nil
}

func newBridgeCommand() *cobra.Command {
	var flags bridgeFlags
	var nats natsconn.Config
	var http string
	cmd := &cobra.Command{
		Use:   "bridge SCENARIO --mqtt-url URL",
		Short: "Join a network of many processes to your MQTT broker",
		Long: `bridge is a client of your MQTT broker and of the network's NATS broker. It hands
the nodes the readings on the scenario's topics, and publishes their estimates
as JSON on kalmesh/NAME/json/ID. It reconnects to either broker for ever.

Run one for a network. "kalmesh run --mqtt-url" has one built in.`,
		Example: `  kalmesh bridge home.yaml --mqtt-url mqtt://192.168.1.10 --nats hub:4222
  MQTT_USER=me MQTT_PASSWORD=s3cret kalmesh bridge home.yaml --mqtt-url mqtts://mqtt.example --home-assistant`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeScenario,
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, log := cmd.Context(), cli.Logger(cmd)
			sc, err := scenario.Load(args[0])
			if err != nil {
				return err
			}
			if !sc.JSONStream {
				log.Warn("no estimates will go back to MQTT: add json_stream: true to the scenario, and restart the nodes")
			}
			b, err := flags.newBridge(sc, log)
			if err != nil {
				return err
			}
			client, err := nats.Open(ctx, "bridge", log)
			if err != nil {
				return err
			}
			defer client.Close()
			if http != "" {
				server, err := cli.ServeHTTP(ctx, http, withHealth(b.Health, service.Routes(client.IsConnected, b.Metrics(), nil)))
				if err != nil {
					return err
				}
				defer func() { _ = server.Close() }() // nothing depends on it
				log.Info("serving", "url", server.URL())
			}
			if err := client.Run(ctx, b.Run); !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		},
	}
	cmd.Flags().SortFlags = false
	flags.addFlags(cmd)
	cmd.Flags().StringVar(&http, "http", "", "serve /healthz and /metrics at this `ADDR`; a port alone means loopback")
	nats.AddFlags(cmd.Flags())
	_ = cmd.MarkFlagRequired("mqtt-url") // the flag exists
	return cmd
}
