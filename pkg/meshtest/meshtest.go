// Package meshtest runs a kalmesh network inside a test: a real NATS server on
// loopback, every node, the observer and a simulated plant.
//
// The network goes in lock-step, and only when the test says so. It rests between
// calls, a fault takes effect on the next tick, and the same test always sees
// the same estimates. What goes wrong fails the test, so no method returns an
// error, and all must be called on the test's goroutine.
//
//	net := meshtest.Start(t, "track9")
//	net.Advance(100)
//	net.Kill("s5")
//	net.AwaitOK()
//	if ratio := net.ErrorRatio(500); ratio > 1.5 {
//		t.Errorf("the others have %.2f times the central filter's error", ratio)
//	}
package meshtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/live/inprocess"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// defaultTimeout is generous, so that a busy machine fails nothing.
const defaultTimeout = time.Minute

// Config describes a network.
type Config struct {
	Scenario *scenario.Scenario
	// Seed is that of the simulation. The default is 1, as in kalmesh run.
	Seed uint64
	// NoPlant leaves the readings to the code under test, which publishes them at
	// [Network.URL]. The network then keeps the scenario's period, and does not rest.
	NoPlant bool
	// Timeout is the longest wait for one tick. The default is a minute.
	Timeout time.Duration
}

// Network is a running network. It stops when the test ends.
type Network struct {
	tb      testing.TB
	config  Config
	broker  *broker.Broker
	network *inprocess.Network
	state   faults.State

	closing context.Context
	steps   chan []faults.Fault // each lets the plant publish one tick
	queued  []faults.Fault
	ended   chan struct{}
	err     error // of the run, once it has ended

	mu       sync.Mutex
	latest   frame
	newFrame chan struct{}
}

// Start runs the scenario in a file, or the built-in example of that name.
func Start(tb testing.TB, nameOrPath string) *Network {
	tb.Helper()
	sc, err := scenario.Load(nameOrPath)
	if err != nil {
		tb.Fatal(err)
	}
	return Config{Scenario: sc}.Start(tb)
}

// Start runs the network.
func (c Config) Start(tb testing.TB) *Network {
	tb.Helper()
	c.Seed, c.Timeout = cmp.Or(c.Seed, 1), cmp.Or(c.Timeout, defaultTimeout)
	n := &Network{tb: tb, config: c, steps: make(chan []faults.Fault, 1), ended: make(chan struct{}), newFrame: make(chan struct{}, 1)}
	n.must(n.prepare())
	var stop context.CancelFunc
	n.closing, stop = context.WithCancel(context.Background())
	n.awaitStart(func() {
		go func() {
			defer close(n.ended)
			_, n.err = n.network.Run(n.closing)
		}()
		tb.Cleanup(func() {
			stop()
			<-n.ended
		})
	}, n.Running()...)
	return n
}

// awaitStart returns once the nodes listen, so that they miss no reading of the test's.
func (n *Network) awaitStart(start func(), ids ...string) {
	n.tb.Helper()
	ctx, cancel := context.WithTimeout(n.closing, max(n.config.Timeout, defaultTimeout))
	defer cancel()
	if err := n.network.AwaitStart(ctx, start, ids...); err != nil {
		n.must(fmt.Errorf("waiting for %v to start: %w", ids, err))
	}
}

func (n *Network) prepare() (err error) {
	if n.config.Scenario == nil || len(n.config.Scenario.Network.Sensors) == 0 {
		return errors.New("give a scenario that lists its sensors")
	}
	sc := *n.config.Scenario
	config := inprocess.Config{
		Plant:   actor.PlantConfig{Scenario: &sc, Seed: n.config.Seed},
		NoPlant: n.config.NoPlant, Controlled: true, OnFrame: n.take,
	}
	if !n.config.NoPlant {
		sc.Period, config.Script = 0, n.script
	}
	if config.Shared, err = actor.Share(&sc); err != nil {
		return sc.Explain(err)
	}
	if n.broker, err = broker.Start(broker.Config{Listen: "0"}); err != nil {
		return err
	}
	n.tb.Cleanup(n.broker.Close)
	config.Broker = n.broker
	n.network, err = inprocess.New(config)
	return sc.Explain(err)
}

func (n *Network) script(int64) []faults.Fault {
	select {
	case queued := <-n.steps:
		return queued
	case <-n.closing.Done():
		return nil
	}
}

func (n *Network) must(err error) {
	n.tb.Helper()
	if err != nil {
		n.tb.Fatalf("meshtest: %v", err)
	}
}

func (n *Network) endedEarly() error {
	return cmp.Or(n.err, errors.New("the simulation has ended: the plant's state has outgrown double precision"))
}

// URL is where the code under test connects to the NATS server.
func (n *Network) URL() string { return n.broker.URL() }

// Running lists the nodes that are not stopped, in the scenario's order.
func (n *Network) Running() (ids []string) {
	for _, s := range n.config.Scenario.Network.Sensors {
		if !slices.Contains(n.state.Stopped, s.ID) {
			ids = append(ids, s.ID)
		}
	}
	return ids
}

// Stop stops a node, which tells its neighbours that it is leaving.
func (n *Network) Stop(id string) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Stop, Node: id})
}

// Kill stops a node as a crash would. Its neighbours must notice its silence.
func (n *Network) Kill(id string) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Kill, Node: id})
}

// Start starts a node that was stopped or killed. It remembers nothing.
func (n *Network) Start(id string) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Start, Node: id})
}

// Cut has a link lose every message, in both directions.
func (n *Network) Cut(a, b string) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Cut, Node: a, Other: b})
}

// Mend undoes [Network.Cut].
func (n *Network) Mend(a, b string) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Mend, Node: a, Other: b})
}

// Mute silences a node's simulated device. The node runs on.
func (n *Network) Mute(id string) {
	n.tb.Helper()
	if n.config.NoPlant {
		n.must(errors.New("with NoPlant the devices are the test's own; to mute one, stop publishing its readings"))
	}
	n.apply(faults.Fault{Action: faults.Mute, Node: id})
}

// Unmute undoes [Network.Mute].
func (n *Network) Unmute(id string) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Unmute, Node: id})
}

// Stick has a node's simulated device repeat its next reading. Like the three
// faults below, it acts on all the device's rows and replaces any other of the four.
func (n *Network) Stick(id string) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Stick, Node: id})
}

// Offset adds a constant to a device's readings, in their own unit.
func (n *Network) Offset(id string, by float64) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Offset, Node: id, By: by})
}

// Drift gives a device an error that grows by so much on each tick.
func (n *Network) Drift(id string, perTick float64) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Drift, Node: id, By: perTick})
}

// Noisy multiplies the standard deviation of a device's noise by a factor above 1.
func (n *Network) Noisy(id string, factor float64) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Noisy, Node: id, By: factor})
}

// Repair undoes [Network.Stick], [Network.Offset], [Network.Drift] or [Network.Noisy].
func (n *Network) Repair(id string) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Repair, Node: id})
}

// SetLoss drops each message between nodes with probability p.
func (n *Network) SetLoss(p float64) {
	n.tb.Helper()
	n.apply(faults.Fault{Action: faults.Loss, Loss: p})
}

func (n *Network) apply(f faults.Fault) {
	n.tb.Helper()
	n.must(cmp.Or(f.Check(n.config.Scenario.Network), n.state.CheckChanges(f)))
	n.state = n.state.After(f)
	now := func() { n.must(n.network.Apply(f)) }
	switch {
	case !n.config.NoPlant:
		n.queued = append(n.queued, f)
	case f.Action == faults.Start:
		n.awaitStart(now, f.Node)
	default:
		now()
	}
}
