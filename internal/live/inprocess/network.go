// Package inprocess runs a whole network in one process, over an embedded broker.
package inprocess

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Config describes a run.
type Config struct {
	// Plant has the scenario, the seed and the log of the plant and the observer.
	Plant actor.PlantConfig
	// NoPlant leaves the readings to devices. The run then ends after Plant.Ticks frames.
	NoPlant bool
	Shared  *actor.Shared
	Broker  *broker.Broker
	// TCP connects the actors through the broker's port, not in memory.
	TCP       bool
	SensorLog *slog.Logger
	OnFrame   func(*actor.Frame) error
	OnReading func(*actor.Reading)
	// Storage, if set, keeps the observer's state. The sensors start from that too.
	Storage actor.Storage
	Loss    float64
	// Controlled says that nodes may be stopped at any time, so that nobody waits for ever.
	Controlled bool
	// Script, if set, gives the faults that happen just before a tick of the plant.
	// In lock-step it is called once the frame before is out, and the network rests
	// while it blocks. The same script then always gives the same estimates.
	Script func(tick int64) []faults.Fault
}

// stepwise reports whether faults fall exactly between two ticks.
func (c *Config) stepwise() bool { return c.Script != nil && c.Plant.Scenario.Period == 0 }

// reliable reports whether every message that an actor waits for is sure to come.
func (c *Config) reliable() bool {
	return c.stepwise() || !c.Controlled && !c.NoPlant && c.Script == nil
}

// Network is a plant, an observer and all sensors. While it runs, its nodes and
// links can be stopped and started.
type Network struct {
	config   Config
	plant    *actor.Plant // nil with NoPlant
	observer *actor.Observer
	standIn  *standIn           // nil unless stepwise
	defects  []*plantsim.Defect // of the scenario's sensors, for the plant's goroutine

	frames   int64
	framed   atomic.Int64  // the newest tick
	newFrame chan struct{} // signals that
	ended    chan error    // the first cause: nil at the end of the readings
	closing  context.Context
	stopping atomic.Bool // the sensors are being stopped

	connecting chan struct{} // a semaphore

	damage  atomic.Pointer[damage]
	mu      sync.Mutex
	nodes   []*node
	running bool
	pending []faults.Fault // until the next tick, if stepwise
}

type node struct {
	id      string
	sensor  *actor.Sensor
	process *process // nil while it is stopped
}

// New prepares the actors.
func New(config Config) (n *Network, err error) {
	sc := config.Plant.Scenario
	if config.SensorLog == nil {
		config.SensorLog = slog.New(slog.DiscardHandler)
	}
	n = &Network{config: config, newFrame: make(chan struct{}, 1), ended: make(chan error, 1), connecting: make(chan struct{}, connectingAtOnce)}
	n.config.SensorLog = slog.New(untilStopping{config.SensorLog.Handler(), &n.stopping})
	n.damage.Store(&damage{State: faults.State{Loss: config.Loss}})
	config.Plant.Reliable = config.reliable()
	if config.Script != nil || config.Controlled {
		config.Plant.Script = n
	}
	if !config.NoPlant {
		if n.plant, err = actor.NewPlant(config.Plant); err != nil {
			return nil, err
		}
	}
	n.observer, err = actor.NewObserver(actor.ObserverConfig{Shared: config.Shared, Scenario: sc, Log: config.Plant.Log, Reliable: config.reliable(), OnFrame: n.onFrame, OnReading: config.OnReading, Storage: config.Storage})
	if err != nil {
		return nil, err
	}
	for _, s := range sc.Network.Sensors {
		sensor, err := actor.NewSensor(n.sensorConfig(s))
		if err != nil {
			return nil, err
		}
		probe, err := plantsim.NewProbe(s)
		if err != nil {
			return nil, err
		}
		n.nodes, n.defects = append(n.nodes, &node{id: s.ID, sensor: sensor}), append(n.defects, plantsim.NewDefect(probe, config.Plant.Seed))
	}
	return n, nil
}

func (n *Network) sensorConfig(s estimator.Sensor) actor.SensorConfig {
	c := &n.config
	sensor := actor.SensorConfig{Scenario: c.Plant.Scenario, Sensor: s, Shared: c.Shared, Reliable: c.reliable(), Log: c.SensorLog.With("node", s.ID)}
	if c.Storage != nil {
		sensor.Storage = readOnly{c.Storage}
	}
	if c.Controlled || c.Script != nil || c.Loss > 0 {
		sensor.Drop = n.dropper(s.ID)
	}
	return sensor
}

// readOnly never asks for a checkpoint.
type readOnly struct{ actor.Storage }

func (readOnly) Ready() bool { return false }

func (n *Network) onFrame(f *actor.Frame) (err error) {
	counted := n.config.NoPlant && n.config.Plant.Ticks > 0
	n.frames++
	if counted && n.frames > n.config.Plant.Ticks {
		return nil
	}
	if n.config.OnFrame != nil {
		err = n.config.OnFrame(f)
	}
	if counted && n.frames == n.config.Plant.Ticks {
		n.end(err)
	}
	n.framed.Store(f.Tick)
	select {
	case n.newFrame <- struct{}{}:
	default:
	}
	return err
}

func (n *Network) end(cause error) {
	select {
	case n.ended <- cause:
	default:
	}
}

// Run ends when the readings do, or ctx, or an actor fails. It reports whether
// the readings got to their end.
func (n *Network) Run(ctx context.Context) (finished bool, err error) {
	var beginClosing context.CancelFunc
	n.closing, beginClosing = context.WithCancel(context.Background())
	defer beginClosing()
	if n.config.stepwise() {
		conn, err := n.connect(ctx, "stand-in")
		if err != nil {
			return false, err
		}
		defer conn.Close()
		n.standIn = newStandIn(conn, n.config.Plant.Scenario)
	}
	actors := []*process{n.launch("observer", n.observer.Run, n.end)}
	n.mu.Lock()
	n.running = true
	for _, s := range n.nodes {
		n.start(s)
	}
	n.mu.Unlock()
	if n.plant != nil {
		actors = []*process{n.launch("plant", n.plant.Run, n.plantEnded), actors[0]}
	}

	select {
	case <-ctx.Done():
	case err = <-n.ended:
		finished = err == nil
	}
	beginClosing()
	// The observer goes before the sensors, so that their leaving is no news.
	for _, p := range actors {
		p.stop()
	}
	n.stopSensors()
	return finished, err
}

// plantEnded lets the ticks that are under way get to the observer.
func (n *Network) plantEnded(cause error) {
	ctx, cancel := context.WithTimeout(n.closing, 4*n.config.Plant.Scenario.Period+30*time.Second)
	defer cancel()
	if n.awaitFrame(ctx, n.plant.Tick()) != nil {
		cause = errors.Join(cause, errors.New("the observer did not get the last ticks"))
	}
	n.end(cause)
}

// awaitFrame is for the plant's goroutine.
func (n *Network) awaitFrame(ctx context.Context, tick int64) error {
	for n.framed.Load() < tick {
		select {
		case <-n.newFrame:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Device tells what the scenario's sensor of this index has had from its device,
// and is nil for a relay or a newcomer.
func (n *Network) Device(sensor int) *actor.DeviceStats {
	if sensor >= len(n.nodes) {
		return nil
	}
	return n.nodes[sensor].sensor.Stats().Device
}

func (n *Network) start(s *node) { s.process = n.launch("sensor "+s.id, s.sensor.Run, n.end) }

func (n *Network) stopSensors() {
	n.stopping.Store(true)
	n.mu.Lock()
	defer n.mu.Unlock()
	var group sync.WaitGroup
	for _, s := range n.nodes {
		if s.process != nil {
			group.Go(s.process.stop)
		}
	}
	group.Wait()
	n.running = false
}
