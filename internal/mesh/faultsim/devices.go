package faultsim

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// deviceProfile is how a run's devices behave when nothing is wrong with them.
type deviceProfile struct {
	wall     bool // they share no k
	clock    scenario.Clock
	farStart float64 // how far from the prior the first state starts
	list     []device
}

// device sends a reading every so many periods, and misses a share of those.
type device struct {
	interval float64
	next     float64 // when its next is due, in the plant's ticks
	dropout  float64
	lasting  bool  // it is no more regular in the calm
	timed    bool  // it sends t
	counter  int64 // its own k, or wire.NoTick

	heldUntil time.Time // by its gateway, which lets no reading overtake a backlog
}

const longestInterval = 10

func regularDevices(count int) deviceProfile {
	return deviceProfile{list: slices.Repeat([]device{{interval: 1, counter: wire.NoTick}}, count)}
}

// pickDevices gives a third of the runs the paper's sensors, a third irregular ones
// that share k, and a third ones that keep their own time.
func pickDevices(random stream, network *testNetwork) deviceProfile {
	count := len(network.net.Sensors)
	p, kind, lasting := regularDevices(count), random.IntN(3), random.IntN(2) == 0
	if p.wall = kind == 2; random.chance(0.2) {
		p.farStart = random.scale(min(100, network.farthest/2), network.farthest)
	}
	if p.wall && random.IntN(2) == 0 {
		p.clock = scenario.ClockWall
	}
	polled := random.IntN(4) == 0
	for i := range p.list {
		d := &p.list[i]
		switch habit := random.IntN(4); {
		case kind == 0:
		case p.wall:
			// Fast, slow, or about right but drifting.
			d.interval = []float64{0.25, 5, 1, 1}[habit] * (1 + 0.02*random.NormFloat64())
			d.next, d.lasting, d.timed = d.interval*random.Float64(), true, random.IntN(2) == 0
			if p.clock == scenario.ClockWall && random.IntN(2) == 0 {
				d.counter = random.Int64N(1e6)
			}
		case polled:
			d.interval, d.next, d.lasting = float64(count), float64(i), lasting
		case habit == 0:
			d.interval, d.lasting = float64(2+random.IntN(longestInterval-1)), lasting
			d.next = float64(random.IntN(int(d.interval)))
		case habit == 1:
			d.dropout, d.lasting = 0.1+0.5*random.Float64(), lasting
		}
	}
	return p
}

// staysIrregular reports whether any of these devices does so in the calm.
func (s *simulation) staysIrregular(part []int) bool {
	return slices.ContainsFunc(part, func(i int) bool { return s.devices.list[i].lasting && s.network.net.Sensors[i].Rows() > 0 })
}

func (s *simulation) restartPlant() {
	s.run++
	s.plant = s.network.model.NewPlant(s.random.plant.Uint64(), 0)
	s.plant.X[0] += s.devices.farStart
	s.history, s.changes = []moment{{x: slices.Clone(s.plant.X)}}, nil
	s.repair()
	for i := range s.devices.list {
		d := &s.devices.list[i]
		d.next = math.Mod(d.next, d.interval)
	}
}

// stamp is the run that the devices name.
func (s *simulation) stamp() uint32 {
	if s.devices.wall {
		return 0
	}
	return s.run
}

// publishTick steps the plant, and has the controller and the devices send what is due.
func (s *simulation) publishTick() {
	sendsInput := s.control()
	if err := s.plant.Step(); err != nil {
		s.fail(err)
		return
	}
	s.history = append(s.history, moment{x: slices.Clone(s.plant.X), u: slices.Clone(s.plant.U)})
	input := wire.Input{K: s.plant.Tick, U: slices.Clone(s.plant.U), Run: s.stamp()}
	if s.devices.wall {
		input.K = wire.NoTick
	}
	for i, p := range s.processes {
		if sendsInput && !s.random.devices.chance(s.faults.badDeliveries/10) {
			p.later(s.margin()+s.random.devices.within(s.faults.jitter), func(node *mesh.Node) { _ = node.Input(p.clock(), &input) })
		}
		if s.network.net.Sensors[i].Rows() > 0 {
			s.read(p, &s.devices.list[i])
		}
	}
}

// margin keeps what is meant for a tick on the wall clear of the tick's edges, and of
// the skew that NTP leaves.
func (s *simulation) margin() time.Duration {
	if s.devices.wall {
		return s.period / 20
	}
	return 0
}

// control reports whether the controller speaks on the next tick. One without
// feedback sets the input now and then, and says so once.
func (s *simulation) control() bool {
	if len(s.plant.U) == 0 || s.network.feedback != nil {
		return len(s.plant.U) > 0
	}
	speaks := s.plant.Tick == 0 || s.plant.Tick+1 == s.calmSince || s.calmSince == 0 && s.random.plant.chance(0.01)
	if speaks {
		s.plant.U[0] = s.random.plant.NormFloat64()
	}
	return speaks
}

// read sends the readings that a device takes in the plant's present tick.
func (s *simulation) read(p *process, d *device) {
	now, k := &s.history[s.plant.Tick], s.plant.Tick
	if s.calmSince > 0 && !d.lasting {
		d.interval, d.dropout, d.next = 1, 0, float64(k-1)
	}
	for ; d.next < float64(k); d.next += d.interval {
		if s.now.Before(p.muteUntil) || s.random.devices.chance(d.dropout) {
			continue
		}
		y, flaw := s.measure(&p.instrument)
		m, delay := wire.Measurement{K: k, Y: y, Run: s.stamp()}, time.Duration(0)
		r, news := &reading{sensor: p.index, y: y[0], flaw: flaw}, knowledge{run: s.run}
		now.readings, news.newest[p.index] = append(now.readings, r), int32(k)
		if s.devices.wall {
			delay = s.margin() + time.Duration((d.next-float64(k-1))*float64(s.period-2*s.margin()))
			m.K = d.counter
			if d.counter != wire.NoTick {
				d.counter++
			}
			if d.timed {
				m.T = float64(s.now.Add(delay).UnixMicro()) / 1e6
			}
			if s.stalledUntil.After(d.heldUntil) {
				d.heldUntil = s.stalledUntil
			}
			delay = max(delay, d.heldUntil.Sub(s.now))
		}
		s.sendReading(p, m, delay, func() {
			r.arrived = true
			p.knows.merge(&news)
		})
	}
}

// sendReading calls arrived if the node gets the reading intact. It ignores the node's
// errors: it is right to refuse some of these.
func (s *simulation) sendReading(p *process, m wire.Measurement, delay time.Duration, arrived func()) {
	random := s.random.devices
	send := func(late time.Duration, intact bool) {
		if !s.devices.wall {
			late += random.within(s.faults.jitter)
		}
		if s.Trace {
			s.Log.Debug(fmt.Sprintf("%s reads %.4g at %d, and sends it with k %d after %v", p.id(), m.Y, s.plant.Tick, m.K, delay+late))
		}
		p.later(delay+late, func(node *mesh.Node) {
			if intact {
				arrived()
			}
			_ = node.Reading(p.clock(), &m)
		})
	}
	if !random.chance(s.faults.badDeliveries) {
		send(0, true)
		return
	}
	// A reading with neither k nor t cannot be told from a fresh one if it is late or repeated.
	switch fault := random.IntN(6); {
	case fault == 1 && (!s.devices.wall || m.T != 0):
		send(random.within(3*s.period), true)
	case fault == 2 && !s.devices.wall:
		send(0, true)
		send(random.within(3*s.period), true)
	case fault == 3:
		m.Y = []float64{math.NaN()}
		send(0, false)
	case fault == 4:
		if m.Y = []float64{random.scale(1e6, 1e306)}; !s.BadSensors && !p.hasBeenOK() {
			m.Y[0] = math.NaN()
		}
		p.instrument.erred = true
		send(0, false)
	case fault == 5 && s.devices.wall:
		m.T = 4e9 * random.Float64()
		send(0, false)
	case fault == 5:
		m.K = random.Int64N(1 << (10 + random.IntN(40)))
		send(0, false)
	}
}
