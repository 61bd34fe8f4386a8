package bench

import (
	"cmp"
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/loopback"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Loopback is a whole network in lock-step on one goroutine, with no broker. Every
// message is encoded, and decoded by each node that gets it.
type Loopback struct {
	scenario *scenario.Scenario
	plant    *plantsim.Plant
	network  loopback.Network
	stations []*station
	tick     int64
	spoil    func(tick int64, y []float64) // if set, changes the readings

	encoder wire.Encoder
	decoder wire.Decoder
	reading wire.Measurement
}

// station is a node with the sizes of its last messages.
type station struct {
	*loopback.Station
	sizes messageSizes
}

// messageSizes are the bytes in a node's messages of one tick.
type messageSizes struct{ reading, delta, estimate int }

// benchRun is as long on the wire as a plant's random one.
const benchRun = 1<<31 | 1

// NewLoopback runs until the nodes have settled.
func NewLoopback(sc *scenario.Scenario) (*Loopback, error) {
	model, err := plantsim.NewModel(sc.Network, nil)
	if err != nil {
		return nil, err
	}
	shared := mesh.SharedFor(sc, true)
	if err := shared.Choice().Err; err != nil {
		return nil, err
	}
	l := &Loopback{scenario: sc, plant: model.NewPlant(1, 0), network: loopback.Network{Encode: true}}
	for i, neighbors := range sc.Network.Neighbors() {
		l.network.Add(mesh.Config{Shared: shared, Sensor: sc.Network.Sensors[i], States: sc.States, Incarnation: 1 << 32}, neighbors)
		l.stations = append(l.stations, &station{Station: l.network.Stations[i]})
	}
	// Every buffer has its size once the window has gone round.
	for range shared.Window(0) + warmUp {
		if err := l.Tick(); err != nil {
			return nil, err
		}
	}
	return l, nil
}

// Tick takes every node through one tick.
func (l *Loopback) Tick() error {
	var now time.Time
	err := l.plant.Step()
	l.tick++
	y := l.plant.Y
	if l.spoil != nil {
		l.spoil(l.tick, y)
	}
	for i, s := range l.stations {
		rows := l.scenario.Network.Sensors[i].Rows()
		data := l.encoder.Measurement(&wire.Measurement{K: l.tick, Run: benchRun, Y: y[:rows]})
		y, s.sizes.reading = y[rows:], len(data)
		err = cmp.Or(err, l.decoder.Measurement(data, &l.reading), s.Node.Reading(now, &l.reading))
	}
	if err = cmp.Or(err, l.network.Flush()); err != nil {
		return err
	}
	for _, s := range l.stations {
		s.sizes.delta, s.sizes.estimate = s.DeltaSize, len(l.encoder.Estimate(s.Estimate))
	}
	return nil
}

// Steady reports whether every node is ok, by the given method.
func (l *Loopback) Steady(method string) bool {
	for _, s := range l.stations {
		if s.Estimate.Status != wire.OK || s.Estimate.Method != method {
			return false
		}
	}
	return true
}
