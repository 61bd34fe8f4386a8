package kalmesh

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/service"
	"github.com/kalmesh/kalmesh/internal/live/dashboard"
	"github.com/kalmesh/kalmesh/internal/live/inprocess"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/nats/netaddr"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// runServers holds the flags for the broker and the dashboard of kalmesh run.
type runServers struct {
	http   string
	broker broker.Config
}

func (s *runServers) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&s.http, "http", "", "serve the dashboard at this `ADDR` (default: 127.0.0.1:8080, or a free port)")
	flags.StringVar(&s.broker.Listen, "listen", "", "accept NATS clients at this `ADDR` (default: 127.0.0.1:4222, or a free port)")
	s.broker.AddDeviceFlags(flags)
	s.broker.AddAccessFlags(flags)
}

func (s *runServers) startBroker(wantUsualPort bool, log *slog.Logger) (*broker.Broker, error) {
	config := s.broker
	config.Log = log
	// A login that is in the environment for some other broker must not lock a plain run.
	address, err := netaddr.Parse(config.Listen)
	if config.MQTT != "" || config.WebSocket != "" || config.User != "" || err == nil && !address.IsLoopback() {
		config.ReadEnvironment()
	}
	return onPort(config.Listen, "4222", wantUsualPort, func(address string) (*broker.Broker, error) {
		config.Listen = address
		return broker.Start(config)
	})
}

// addresses says where clients connect.
func addresses(b *broker.Broker) string {
	line := "NATS " + b.URL()
	if url := b.MQTTURL(); url != "" {
		line += "   MQTT " + url
	}
	if url := b.WebSocketURL(); url != "" {
		line += "   WebSocket " + url
	}
	return line
}

// operate starts the servers, and runs the network on them.
func (j *runJob) operate(ctx context.Context, config inprocess.Config, screen *screen) (finished bool, err error) {
	j.servers.broker.Data = j.results.Data.Dir
	config.Broker, err = j.servers.startBroker(!j.batch(), newDigest(screen.log, slog.LevelWarn))
	if err != nil {
		return false, err
	}
	defer config.Broker.Close()
	network, err := await(ctx, screen, "preparing the nodes", func() (*inprocess.Network, error) {
		network, err := inprocess.New(config)
		return network, config.Plant.Scenario.Explain(err)
	})
	if err != nil {
		return false, err
	}
	if config.NoPlant {
		screen.log.Info("no plant: the readings come from your devices; --no-plant=false simulates them")
		j.results.FollowDevices(network.Device)
	}
	if config.Controlled {
		server, err := onPort(j.servers.http, "8080", true, func(address string) (*cli.HTTPServer, error) {
			return cli.ServeHTTP(ctx, address, withHealth(j.bridge.health(config.Broker), j.routes(config.Plant.Scenario, network)))
		})
		if err != nil {
			return false, err
		}
		defer func() { _ = server.Close() }() // nothing depends on it
		screen.announce("dashboard " + server.URL() + "   " + addresses(config.Broker) + "   Ctrl-C stops")
	} else if config.Broker.MQTTURL() != "" || config.Broker.WebSocketURL() != "" {
		screen.announce(addresses(config.Broker))
	}
	defer screen.follow(j.results.Monitor, j.source.Ticks())()
	return j.bridge.beside(ctx, config.Broker, screen.log, network.Run)
}

func (j *runJob) routes(sc *scenario.Scenario, network *inprocess.Network) http.Handler {
	page := j.results.Dashboard(dashboard.Config{Scenario: sc, Control: network, Devices: j.noPlant, Hosts: []string{j.servers.http}})
	return service.Routes(func() bool { return true }, j.bridge.metrics(j.results.Metrics()), page)
}

// onPort starts a server at the address that the user gave, or else at the usual
// port if that is wanted and free, or else at any.
func onPort[Server any](given, usual string, wantUsual bool, start func(string) (Server, error)) (Server, error) {
	if given != "" {
		return start(given)
	}
	if wantUsual {
		if server, err := start(usual); err == nil {
			return server, nil
		}
	}
	return start("0")
}
