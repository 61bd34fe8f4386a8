package actor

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

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// ErrDuplicateID stops a sensor whose id another process has.
var ErrDuplicateID = errors.New("the id is already in use")

// ErrKilled stops a sensor as a crash would, if it is the cause with which the
// context ends: the neighbours get no goodbye.
var ErrKilled = errors.New("killed")

// lockStepTimeout is how long an actor in lock-step waits for one that may be dead.
const lockStepTimeout = 5 * time.Second

// Shared holds the designs of a process that runs all of a scenario's sensors,
// so that each is computed once.
type Shared struct{ shared *mesh.Shared }

// Share designs the scenario's filter with every node's readout, if the nodes start
// in consensus.
func Share(s *scenario.Scenario) (*Shared, error) {
	shared := mesh.SharedFor(s, true)
	if err := prepare(shared); err != nil {
		return nil, err
	}
	return &Shared{shared}, nil
}

// prepare does the work that the first tick needs, for the given nodes or for all.
func prepare(shared *mesh.Shared, nodes ...int) error {
	if choice := shared.Choice(); choice.Err != nil || choice.Reason != "" {
		return choice.Err
	}
	design, err := shared.Design()
	if err == nil {
		design.Prepare(false, nodes...)
	}
	return err
}

// orOwn returns what s shares or, if s is nil, a set that the caller has to itself.
func (s *Shared) orOwn(sc *scenario.Scenario) *mesh.Shared {
	if s == nil {
		return mesh.SharedFor(sc, false)
	}
	return s.shared
}

// Design is the consensus design of the scenario as it is written. It is nil if
// there is none, and then the nodes forward.
func (s *Shared) Design() *estimator.Design {
	design, _ := s.shared.Design()
	return design
}

// SensorConfig describes one node.
type SensorConfig struct {
	Scenario *scenario.Scenario
	// Sensor is one of the scenario's, or a newcomer.
	Sensor estimator.Sensor
	// Neighbors are those beyond what the scenario gives it.
	Neighbors []string
	Log       *slog.Logger
	Shared    *Shared
	// Storage, if set, keeps the node's state from one run to the next.
	Storage Storage
	// Reliable says that no actor will stop and no message be lost unannounced,
	// so that in lock-step nothing is ever given up on.
	Reliable bool
	// Drop, if set, says whether to lose a neighbour's message of a tick and round.
	// For news of the membership the round is negative.
	Drop func(from string, tick int64, round int) bool
}

// SensorStats is a sensor's condition, and its totals since it last started.
type SensorStats struct {
	Tick     int64
	Status   wire.Status // empty before the first tick
	Epoch    uint64
	Variance float64 // summed over the states
	Method   string  // consensus or forward; empty before the first tick
	Cause    string  // of the status
	// Findings are those of its last estimate. [Sensor.Stats] always sets them.
	*Findings
	// Device is nil for a relay.
	Device *DeviceStats

	Ticks, Formations         uint64
	SkippedTicks              uint64 // to catch up
	MissingReadings, Outliers uint64
	StrayReadings             uint64 // late, repeated, or far from the present
	LostMessages, Withdrawals uint64
	Refused                   uint64 // malformed, or of another model or size; restarts keep this one
	Overflowed                uint64 // found the mailbox full

	Targets        int    // that are not yet forgotten
	RefusedTargets uint64 // readings whose target was not listed, or found no room
}

// Findings are what an estimate says of the sensors and the states.
type Findings struct {
	Faulty []wire.Fault
	Unseen []string
	// Noise is that of each row of the node's own sensor, and Q each state's process noise.
	// They are nil unless some noise is learned or has a slow part, and are never written to.
	Noise []estimator.RowNoise
	Q     []float64
}

// Sensor is one node of the filter. It subscribes to its own readings, the known
// input, its neighbours' Δ, and the subject on which new neighbours ask for a link.
type Sensor struct {
	config SensorConfig
	shared *mesh.Shared
	// leisure stretches the intervals of its greetings and reports. Those of thousands of
	// nodes in one process would otherwise leave no time for a tick.
	leisure int

	computing sync.Mutex // one slow job at a time leaves a core for the ticks

	starts   atomic.Uint64
	refused  atomic.Uint64
	mu       sync.Mutex
	stats    SensorStats
	device   DeviceStats
	findings Findings
}

// NewSensor checks the node and, if the scenario lists it, designs the filter.
func NewSensor(config SensorConfig) (*Sensor, error) {
	sc, id := config.Scenario, config.Sensor.ID
	if err := check(sc); err != nil {
		return nil, err
	}
	for _, name := range append([]string{id}, config.Neighbors...) {
		if err := scenario.CheckID(name); err != nil {
			return nil, err
		}
	}
	alone := estimator.Network{Model: sc.Network.Model, Sensors: []estimator.Sensor{config.Sensor}}
	if _, err := estimator.NewCentral(alone, nil, nil); err != nil {
		return nil, err
	}
	config.Log = orDiscard(config.Log)
	s := &Sensor{config: config, shared: config.Shared.orOwn(sc), leisure: 1}
	index := slices.IndexFunc(sc.Network.Sensors, func(s estimator.Sensor) bool { return s.ID == id })
	if index >= 0 && config.Shared != nil {
		const briskNodes = 500
		s.leisure += len(sc.Network.Sensors) / briskNodes
	}
	if index >= 0 && config.Shared == nil {
		if err := prepare(s.shared, index); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Run serves until ctx ends, and then tells the neighbours that the node is
// leaving. It may be called again, as a restart.
func (s *Sensor) Run(ctx context.Context, conn *nats.Conn) error {
	mailboxSize := 4096
	if s.config.Scenario.Targets != nil {
		mailboxSize = 16 * targets.Limit
	}
	err := supervise(ctx, s.config.Log,
		func() *mailbox { return newMailbox(conn, s.config.Log, mailboxSize, &s.refused) },
		func(box *mailbox) behavior { return newSensorState(ctx, s, box) })
	if errors.Is(err, ErrDuplicateID) {
		return fmt.Errorf("%w: another sensor runs as %s; stop it, or give this one another id", err, s.config.Sensor.ID)
	}
	return err
}

// Stats may be called at any time.
func (s *Sensor) Stats() SensorStats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	stats.Findings = &Findings{slices.Clone(s.findings.Faulty), slices.Clone(s.findings.Unseen), s.findings.Noise, s.findings.Q}
	stats.Refused = s.refused.Load()
	if s.config.Sensor.Rows() > 0 {
		stats.Device = new(s.device)
		stats.Device.Last = slices.Clone(s.device.Last)
	}
	return stats
}
