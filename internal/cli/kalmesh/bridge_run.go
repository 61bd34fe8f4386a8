package kalmesh

import (
	"context"
	"errors"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/nats/bridge"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// runBridge is the bridge within kalmesh run. Without --mqtt-url it does nothing.
type runBridge struct {
	bridgeFlags
	bridge *bridge.Bridge
}

func (r *runBridge) wanted() bool { return r.mqtt.URL != "" }

// prepare checks the flags, and turns on the scenario's JSON stream.
func (r *runBridge) prepare(sc *scenario.Scenario, log *slog.Logger) (err error) {
	switch {
	case r.wanted():
		sc.JSONStream = true
		r.bridge, err = r.newBridge(sc, log)
	case r.discovery != "":
		err = cli.BadInput(errors.New("--home-assistant needs --mqtt-url, the broker that Home Assistant uses"))
	case sc.Period > 0: // a replay needs no broker for its sources
		for _, sensor := range sc.Network.Sensors {
			if source, has := sc.Sources[sensor.ID]; has && source.Subject == "" {
				log.Warn("a topic with a space works only through --mqtt-url", "node", sensor.ID, "topic", source.Topic)
			}
		}
	}
	return err
}

// beside runs the network with the bridge, and stops it if the bridge fails.
func (r *runBridge) beside(ctx context.Context, b *broker.Broker, log *slog.Logger, network func(context.Context) (bool, error)) (finished bool, err error) {
	if r.bridge == nil {
		return network(ctx)
	}
	conn, err := natsconn.Local(b, "bridge", log)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	ctx, stop := context.WithCancel(ctx)
	failure := make(chan error, 1)
	go func() {
		defer stop()
		failure <- r.bridge.Run(ctx, conn)
	}()
	finished, err = network(ctx)
	stop()
	if bridgeErr := <-failure; bridgeErr != nil {
		return false, bridgeErr
	}
	return finished, err
}

// health fails while devices cannot get through, by either broker.
func (r *runBridge) health(b *broker.Broker) func() error {
	if r.bridge == nil {
		return b.Health
	}
	return func() error { return errors.Join(b.Health(), r.bridge.Health()) }
}

// metrics adds the bridge's to the others.
func (r *runBridge) metrics(others prometheus.Collector) prometheus.Collector {
	if r.bridge == nil {
		return others
	}
	own := r.bridge.Metrics()
	return prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		others.Collect(out)
		own.Collect(out)
	})
}
