package actor_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"
	"go.uber.org/goleak"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/streamtest"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// lab is a path with a relay in it. Its filter forgets quickly, so that a test
// in real time soon gets over a message that a busy machine made late.
const lab = `
name: lab
model: {A: [[0.6, 0.2], [0, 0.7]], Q: 1}
sensors: [{id: a, C: [1, 0], R: 1}, {id: b}, {id: c, C: [0, 1], R: 0.5}, {id: d, C: [1, 1], R: 2}]
links: path
`

// network is a real broker, and the actors that a test has started on it.
type network struct {
	*scenario.Scenario
	*streamtest.Streams
	t        *testing.T
	broker   *broker.Broker
	logins   map[string]string
	conn     *nats.Conn // the test's own
	subjects wire.Subjects
	ids      []string
	sensors  map[string]*sensor
}

func parse(t *testing.T, text, period string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse([]byte(text+"period: "+period+"\n"), "lab.yaml")
	natstest.Must(t, err)
	return sc
}

func newNetwork(t *testing.T, text, period string) *network {
	t.Helper()
	return newNetworkOn(t, parse(t, text, period), broker.Config{}, nil)
}

func newNetworkOn(t *testing.T, sc *scenario.Scenario, config broker.Config, logins map[string]string) *network {
	t.Helper()
	n := &network{
		Scenario: sc, t: t, broker: natstest.Start(t, config), logins: logins,
		subjects: wire.Subjects(sc.Name), ids: streamtest.IDs(sc.Network), sensors: map[string]*sensor{},
	}
	n.conn = n.connect("watcher", slog.New(slog.DiscardHandler))
	n.Streams = streamtest.Record(t, n.conn, sc.Name)
	return n
}

func (n *network) connect(user string, log *slog.Logger) *nats.Conn {
	n.t.Helper()
	config := natsconn.Config{URLs: n.broker.URL()}
	if n.logins != nil {
		config.User, config.Password = user, n.logins[user]
	}
	conn, err := config.Connect(n.t.Context(), user, log)
	natstest.Must(n.t, err)
	n.t.Cleanup(conn.Close)
	return conn
}

func (n *network) publish(subject string, data []byte) {
	n.t.Helper()
	natstest.Must(n.t, n.conn.Publish(subject, data))
}

// running is an actor on a goroutine and a connection of its own.
type running struct {
	log    natstest.Log
	conn   *nats.Conn
	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

func (r *running) logger() *slog.Logger { return cli.NewLogger(&r.log, slog.LevelInfo) }

func (n *network) launch(r *running, user string, run func(context.Context, *nats.Conn) error) {
	n.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	r.conn, r.cancel, r.done = n.connect(user, r.logger()), cancel, make(chan struct{})
	go func() {
		defer close(r.done)
		r.err = run(ctx, r.conn)
	}()
	n.t.Cleanup(func() {
		if r.stop(); n.t.Failed() {
			n.t.Logf("%s returned %v, and logged:\n%.3000s", user, r.err, &r.log)
		}
	})
}

func (r *running) stop() {
	r.cancel()
	<-r.done
}

// wait returns what Run did.
func (r *running) wait(t *testing.T) error {
	t.Helper()
	natstest.Await(t, "the actor to end", func() bool {
		select {
		case <-r.done:
			return true
		default:
			return false
		}
	})
	return r.err
}

type sensor struct {
	running
	*actor.Sensor
}

func (n *network) fingerprint() uint32 { return mesh.Identify(n.Scenario).Fingerprint() }

// designs are shared by the tests, whose scenarios of one name differ only in their models.
var designs sync.Map

func (n *network) sensorConfig(id string) actor.SensorConfig {
	n.t.Helper()
	shared, _ := designs.LoadOrStore(fmt.Sprint(n.Name, n.fingerprint()), sync.OnceValues(func() (*actor.Shared, error) { return actor.Share(n.Scenario) }))
	design, err := shared.(func() (*actor.Shared, error))()
	natstest.Must(n.t, err)
	return actor.SensorConfig{Scenario: n.Scenario, Sensor: n.Network.Sensors[slices.Index(n.ids, id)], Shared: design}
}

func (n *network) startSensor(config actor.SensorConfig) *sensor {
	n.t.Helper()
	var err error
	s := &sensor{}
	config.Log = s.logger()
	s.Sensor, err = actor.NewSensor(config)
	natstest.Must(n.t, err)
	n.launch(&s.running, "sensor-"+config.Sensor.ID, s.Run)
	return s
}

// startSensors starts those that the test has not started itself.
func (n *network) startSensors() {
	n.t.Helper()
	for _, id := range n.ids {
		if n.sensors[id] == nil {
			n.sensors[id] = n.startSensor(n.sensorConfig(id))
		}
	}
}

func (n *network) startPlant(config actor.PlantConfig) *running {
	n.t.Helper()
	r := &running{}
	config.Scenario, config.Log = n.Scenario, r.logger()
	plant, err := actor.NewPlant(config)
	natstest.Must(n.t, err)
	n.launch(r, "plant", plant.Run)
	return r
}

// observer keeps what the frames said.
type observer struct {
	running
	*actor.Observer

	mu     sync.Mutex
	tick   int64
	up     string
	events []string // but for formations, whose number depends on timing
}

func (n *network) startObserver(onFrame ...func(*actor.Frame) error) *observer {
	n.t.Helper()
	var err error
	o := &observer{}
	config := actor.ObserverConfig{Scenario: n.Scenario, Log: o.logger(), OnFrame: append(onFrame, o.keep)[0]}
	o.Observer, err = actor.NewObserver(config)
	natstest.Must(n.t, err)
	n.launch(&o.running, "observer", o.Run)
	return o
}

func (o *observer) keep(f *actor.Frame) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.tick, o.up = f.Tick, ""
	for _, node := range f.Nodes {
		if node.Up {
			o.up += node.ID
		}
	}
	for _, event := range f.Events {
		if event.Kind != "formation" {
			o.events = append(o.events, event.Text)
		}
	}
	return nil
}

// await waits for a frame, at or after a tick, in which just these nodes are up,
// and returns the events so far.
func (o *observer) await(t *testing.T, tick int64, up string) (events []string) {
	t.Helper()
	natstest.Await(t, fmt.Sprintf("the observer to see %s on tick %d", up, tick), func() bool {
		o.mu.Lock()
		defer o.mu.Unlock()
		events = slices.Clone(o.events)
		return o.tick >= tick && o.up == up
	})
	return events
}

// wantKalman checks the mean raw estimate on every tick up to the last, and that
// it took no new formation.
func (n *network) wantKalman(last int64) {
	n.t.Helper()
	n.Await(last, n.ids...)
	filter := streamtest.NewKalman(n.Network)
	for k := int64(1); k <= last; k++ {
		if got, want := n.MeanRaw(n.Network, k), n.Streams.Step(filter, k); !streamtest.Near(got, want) {
			n.t.Fatalf("on tick %d the mean raw estimate is %v, want %v", k, got, want)
		}
	}
	for _, id := range n.ids {
		if epoch := n.Estimate(id, last).Epoch; epoch != 0 {
			n.t.Errorf("%s is in formation %d", id, epoch)
		}
	}
}
