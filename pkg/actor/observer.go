package actor

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// ObserverConfig describes the observer.
type ObserverConfig struct {
	Scenario *scenario.Scenario
	Log      *slog.Logger
	// Reliable is as in [SensorConfig].
	Reliable bool
	// Shared, if set, spares the observer a design of its own.
	Shared *Shared
	// Storage, if set, keeps the central filter's state from one run to the next.
	Storage Storage
	// OnFrame, if set, gets each tick in order, on the observer's goroutine. The
	// frame is valid only during the call. An error stops the observer.
	OnFrame func(*Frame) error
	// OnReading, if set, gets each reading and known input as it comes, on the observer's
	// goroutine. It is valid only during the call.
	OnReading func(*Reading)
}

// Reading is a sensor's reading or a known input, as it was sent.
type Reading struct {
	Sensor, Target string
	Input          bool // Y is the known input, and there is no sensor
	Tick           int64
	Time           time.Time // its own, or else that of its arrival
	Y              []float64 // with the offset still in it, and NaN where a value is missing
	Var            []float64 // empty unless it brings its own noise
}

// Frame is the whole network on one tick.
type Frame struct {
	Tick          int64
	Truth         []float64 // nil with real readings
	Central       wire.State
	CentralStatus wire.Status
	Nodes         []NodeView // the scenario's in order, then those that joined, who may take the place of one long gone
	Events        []Event    // since the frame before
	// Q is each state's process noise, if that is learned. It is renewed about once a second.
	Q []float64

	// Targets are those that are not yet forgotten, in the order of their ids. In a scenario
	// with targets Truth is nil, and Central and the nodes' estimates have no X: they give
	// the time, the faulty sensors, and the status of the node as a whole.
	Targets []TargetView
	// RefusedTargets counts the readings so far whose target was not listed, or found no room.
	RefusedTargets uint64
}

// TargetView is one target on one tick.
type TargetView struct {
	ID      string
	Truth   []float64 // nil with real readings
	Central *wire.State
	// Idle says that no sensor has read it lately. Nothing is then published for it, and
	// Central is a prediction.
	Idle bool
	// Estimates has an entry for each of the frame's nodes: nil if it published none.
	Estimates []*wire.Estimate
}

// NodeView is what the observer knows of a node.
type NodeView struct {
	ID       string
	Relay    bool
	Up       bool           // it has published lately
	Estimate *wire.Estimate // nil if it published none for this tick
	Outliers uint64
	Links    []LinkView
	Device   DeviceStats // zero for a relay
	// Readings are those that came in time for this tick, as they were sent, one after another.
	Readings []float64
	Outlier  bool // the central filter rejected them
	// Noise is that of each row, as the central filter has it. It is nil unless some noise is
	// learned or has a slow part. It is renewed about once a second, and never written to.
	Noise []estimator.RowNoise
}

// LinkView is a link as the node at one end sees it.
type LinkView struct {
	To       string
	Delivery float64 // the share of recent messages that came in time
	Used     bool    // by the node's formation
}

// Event is a change in the network. Kind is run, join, leave, formation,
// changed, overload, degraded or recovered, and Text one plain line.
type Event struct{ Kind, Text string }

// Observer runs the centralized filter on the readings of the nodes that are up,
// and lines the nodes' estimates up beside it. No sensor depends on it.
type Observer struct {
	config ObserverConfig
	shared *mesh.Shared

	refused atomic.Uint64
}

// NewObserver works out how the nodes will start, so as to start alike.
func NewObserver(config ObserverConfig) (*Observer, error) {
	if err := check(config.Scenario); err != nil {
		return nil, err
	}
	config.Log = orDiscard(config.Log)
	shared := config.Shared.orOwn(config.Scenario)
	if _, err := estimator.NewCentral(config.Scenario.Network, nil, nil); err != nil {
		return nil, err
	}
	if err := shared.Choice().Err; err != nil {
		return nil, err
	}
	return &Observer{config: config, shared: shared}, nil
}

// Refused counts the messages dropped as malformed, or of another model or size.
// It may be called at any time.
func (o *Observer) Refused() uint64 { return o.refused.Load() }

// Run serves until ctx ends.
func (o *Observer) Run(ctx context.Context, conn *nats.Conn) error {
	size := 1<<14 + 32*len(o.config.Scenario.Network.Sensors)
	if o.config.Scenario.Targets != nil {
		size += 64 * targets.Limit
	}
	return supervise(ctx, o.config.Log,
		func() *mailbox { return newMailbox(conn, o.config.Log, size, &o.refused) },
		func(box *mailbox) behavior { return newObserverState(o, box) })
}
