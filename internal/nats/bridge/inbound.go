package bridge

import (
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/time/rate"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/internal/nats/mqttconn"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// inbound finds the readings and inputs in MQTT messages, and publishes them on the nodes' own subjects.
type inbound struct {
	scenario *scenario.Scenario
	subjects wire.Subjects
	log      *slog.Logger
	conn     atomic.Pointer[nats.Conn]

	passed, unreadable atomic.Uint64

	mu         sync.Mutex
	router     *payload.Router
	encoder    wire.Encoder
	complaints rate.Sometimes
	devices    map[string]*payload.Device // by sensor id; a relay has none
	explained  map[string]bool            // the devices whose lack of a first reading has been logged
}

func newInbound(sc *scenario.Scenario, log *slog.Logger) *inbound {
	in := &inbound{
		scenario: sc, subjects: wire.Subjects(sc.Name), log: log,
		complaints: rate.Sometimes{First: 3, Interval: 10 * time.Second},
		devices:    map[string]*payload.Device{}, explained: map[string]bool{},
	}
	in.router = payload.NewRouter(sc, wire.All, in.passReading)
	in.router.Log = log
	if sc.Network.Inputs() > 0 {
		in.router.FollowInputs(in.passInput)
	}
	for _, sensor := range sc.Network.Sensors {
		if sensor.Rows() > 0 {
			in.devices[sensor.ID] = in.router.Follow(sensor.ID)
		}
	}
	return in
}

func (in *inbound) receive(m mqttconn.Message) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if err := in.router.Route(time.Now(), payload.Message{Topic: m.Topic, Data: m.Data, Retained: m.Retained}); err != nil {
		in.unreadable.Add(1)
		in.complaints.Do(func() { in.log.Warn("dropped a message", "topic", m.Topic, "cause", err) })
		return
	}
	// The nodes never see these messages, so only the bridge can say that a field is misspelt.
	for id, device := range in.devices {
		if !m.Retained && device.Readings == 0 && device.Trouble != "" && !in.explained[id] && isOn(m.Topic, in.scenario.Sources[id]) {
			in.explained[id] = true
			in.log.Warn("messages have come, but no reading yet", "node", id, "topic", m.Topic, "cause", device.Trouble)
		}
	}
}

func isOn(topic string, source scenario.Source) bool {
	before, after, hasTarget := strings.Cut(source.Topic, "{target}")
	return topic == source.Topic || hasTarget && strings.HasPrefix(topic, before) && strings.HasSuffix(topic, after)
}

func (in *inbound) passReading(_ time.Time, id string, m *wire.Measurement) error {
	return in.publish(in.subjects.Measurement(id), in.encoder.Measurement(m))
}

func (in *inbound) passInput(now time.Time, m *wire.Input) error {
	if m.T == 0 && m.K == wire.NoTick { // so that every node gives an increment the same tick
		m.T = float64(now.UnixMicro()) / 1e6
	}
	return in.publish(in.subjects.Input(), in.encoder.Input(m))
}

func (in *inbound) publish(subject string, data []byte) error {
	switch err := in.conn.Load().Publish(subject, data); {
	case err == nil:
		in.passed.Add(1)
	case !errors.Is(err, nats.ErrReconnectBufExceeded): // the connection logs that NATS is away
		return err
	}
	return nil
}

// silent reports, for each device, whether its readings have not yet begun or have stopped.
func (in *inbound) silent(now time.Time) map[string]bool {
	const missed = 10 // readings; many devices report only changes, and so irregularly
	in.mu.Lock()
	defer in.mu.Unlock()
	silent := make(map[string]bool, len(in.devices))
	for id, d := range in.devices {
		if source, has := in.scenario.Sources[id]; has && source.Topic == "" || !has && d.Readings == 0 {
			silent[id] = false // its readings may reach the node by NATS
			continue
		}
		usual := max(d.Interval, in.scenario.Period)
		if d.Readings < missed { // too few to know its pace
			usual = max(usual, time.Hour/missed)
		}
		silent[id] = d.Readings == 0 || now.Sub(d.At) > missed*usual
	}
	return silent
}
