// Package bridge joins a network to the MQTT broker that its devices already use.
// Readings and inputs come in from the scenario's sources, and the JSON stream goes back.
package bridge

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/codec/topic"
	"github.com/kalmesh/kalmesh/internal/nats/mqttconn"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// ErrSameBroker stops a bridge whose two ends are the same broker, since each message would
// loop for ever.
var ErrSameBroker = errors.New("--mqtt-url leads to the network's own broker, or to one that is bridged to it: its devices need no bridge")

// Config describes a bridge.
type Config struct {
	Scenario *scenario.Scenario
	Broker   *mqttconn.Broker
	// Discovery is the prefix of Home Assistant's discovery topics; empty announces nothing.
	Discovery string
	Log       *slog.Logger
}

// Bridge is a client of both brokers.
type Bridge struct {
	config   Config
	subjects wire.Subjects
	mqtt     *mqttconn.Client
	inbound  *inbound
	home     *homeAssistant // nil unless asked for
	started  bool

	published, dropped atomic.Uint64 // estimates
}

// New returns a bridge that has yet to connect.
func New(config Config) *Bridge {
	b := &Bridge{config: config, subjects: wire.Subjects(config.Scenario.Name), inbound: newInbound(config.Scenario, config.Log)}
	session := mqttconn.Session{Filters: b.inbound.router.Topics(), Receive: b.inbound.receive, StatusTopic: topic.FromSubject(StatusSubject(b.subjects))}
	if config.Discovery != "" {
		b.home = newHomeAssistant(config.Scenario, config.Discovery, func(m mqttconn.Message) bool { return b.mqtt.Publish(m) })
		session.Filters = append(session.Filters, b.home.filter())
		session.Connected = func() { b.home.reconnected.Store(true) }
		session.Receive = func(m mqttconn.Message) {
			if !b.home.receive(m) {
				b.inbound.receive(m)
			}
		}
	}
	b.mqtt = config.Broker.NewClient(session, config.Log)
	return b
}

// StatusSubject is the subject of the MQTT topic on which the bridge says whether it is
// online.
func StatusSubject(on wire.Subjects) string { return "kalmesh." + string(on) + ".bridge" }

// Run serves until ctx ends. It waits for an MQTT broker that is away, but one that
// refuses the very first login is [mqttconn.ErrRefused]. It may be called again
// with a new connection.
func (b *Bridge) Run(ctx context.Context, conn *nats.Conn) error {
	const queued = 4096 // estimates; a broker that is slower than the network loses the rest
	outbound := make(chan *nats.Msg, queued)
	for _, subject := range []string{b.subjects.JSON(">"), StatusSubject(b.subjects)} {
		sub, err := conn.ChanSubscribe(subject, outbound)
		if err != nil {
			return err
		}
		defer func() { _ = sub.Unsubscribe() }() // it fails only if the connection has closed
	}
	if err := b.awaitNodes(ctx, conn); err != nil {
		return err
	}
	b.inbound.conn.Store(conn)
	if err := b.connect(ctx); err != nil {
		return err
	}
	var client sync.WaitGroup
	defer client.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	client.Go(func() { b.mqtt.Run(ctx) })
	return b.relay(ctx, conn, outbound)
}

// awaitNodes gives the nodes a moment to start listening, since the MQTT broker
// sends its retained messages only once.
func (b *Bridge) awaitNodes(ctx context.Context, conn *nats.Conn) error {
	const patience = 3 * time.Second // a node reports every second
	reports, err := conn.SubscribeSync(b.subjects.Report(wire.All))
	if err != nil {
		return err
	}
	defer func() { _ = reports.Unsubscribe() }() // it fails only if the connection has closed
	unheard := map[string]bool{}
	for _, sensor := range b.config.Scenario.Network.Sensors {
		unheard[b.subjects.Report(sensor.ID)] = true
	}
	ctx, stop := context.WithTimeout(ctx, patience)
	defer stop()
	for len(unheard) > 0 && ctx.Err() == nil && reports.IsValid() {
		if report, err := reports.NextMsgWithContext(ctx); err == nil {
			delete(unheard, report.Subject)
		}
	}
	return nil
}

func (b *Bridge) connect(ctx context.Context) error {
	first := !b.started
	b.started = true
	switch err := b.mqtt.Connect(ctx); {
	case err == nil:
		b.config.Log.Info("connected to the MQTT broker", "url", b.config.Broker.String(), "estimates", topic.FromSubject(b.subjects.JSON("#")))
	case first && errors.Is(err, mqttconn.ErrRefused):
		return err
	}
	return nil
}

func (b *Bridge) relay(ctx context.Context, conn *nats.Conn, outbound <-chan *nats.Msg) error {
	housekeeping := time.NewTicker(time.Second)
	defer housekeeping.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case msg := <-outbound:
			if msg.Subject == StatusSubject(b.subjects) { // the bridge publishes this only on MQTT, so it has looped
				return ErrSameBroker
			}
			b.publishEstimate(msg)
		case now := <-housekeeping.C:
			if conn.IsClosed() {
				return nats.ErrConnectionClosed
			}
			if b.home != nil {
				b.home.update(now, b.inbound.silent(now))
			}
		}
	}
}

func (b *Bridge) publishEstimate(msg *nats.Msg) {
	out := mqttconn.Message{Topic: topic.FromSubject(msg.Subject), Data: msg.Data}
	if b.home != nil {
		b.home.observe(time.Now(), out.Topic, out.Data)
	}
	if b.mqtt.Publish(out) {
		b.published.Add(1)
	} else {
		b.dropped.Add(1)
	}
}

// Health returns nil while both brokers are connected.
func (b *Bridge) Health() error {
	if conn := b.inbound.conn.Load(); conn == nil || !conn.IsConnected() {
		return errors.New("not connected to NATS")
	}
	if !b.mqtt.IsConnected() {
		return fmt.Errorf("not connected to the MQTT broker at %s", b.config.Broker)
	}
	return nil
}

// Unreachable returns the ids of the sensors whose source is a NATS subject, which no MQTT broker has.
func Unreachable(sc *scenario.Scenario) []string {
	var ids []string
	for id, source := range sc.Sources {
		if source.Topic == "" {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}
