package mesh_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// The rig's clock moves in slices of a period, and messages take no time unless a
// script delays them. Tick 0 on the wall is the plant's tick 0 plus wallZero.
const (
	period          = time.Second
	slicesPerPeriod = 10
	wallZero        = 1_000_000
)

// rig is a network of real nodes, their devices and the wires between them.
type rig struct {
	scenario *scenario.Scenario
	now      time.Time
	plant    *plantsim.Plant
	run      uint32
	history  []moment // by tick
	stations []*station
	lives    uint64 // how many nodes have been started
	wires    map[[2]string]*wireFaults
	queue    []parcel
	random   *rand.Rand // for the faults

	lockStep bool
	timeout  time.Duration // in lock-step
	unfitted bool          // each node fits its own readouts, as a job
	shuffle  *rand.Rand    // if set, only the messages of one sender keep their order

	formation *peer.Formation // the last that was sent
	watching  bool            // changes of status go in the transcript
	events    []event
}

// moment is a tick's truth and input, and the readings that were sent for it.
type moment struct {
	x, u     []float64
	readings map[string][]float64
}

// pass lets one period go by.
func (r *rig) pass() {
	for slice := range slicesPerPeriod {
		for _, s := range r.stations {
			if slice == 0 && s.active() {
				s.requestLinks()
			}
		}
		r.deliver()
		r.now = r.now.Add(period / slicesPerPeriod)
		for _, s := range r.stations {
			for s.active() && !s.jobsHeld && len(s.jobs) > 0 {
				s.jobs[0]()
				s.jobs = s.jobs[1:]
			}
			if s.active() {
				s.node.Advance(r.now)
			}
		}
	}
	r.deliver()
}

// step moves the plant on a tick, and has the devices send.
func (r *rig) step() {
	if err := r.plant.Step(); err != nil {
		panic(err)
	}
	now := moment{slices.Clone(r.plant.X), slices.Clone(r.plant.U), map[string][]float64{}}
	r.history = append(r.history, now)
	for _, s := range r.stations {
		d, k := &s.device, r.plant.Tick
		probe, _ := plantsim.NewProbe(s.sensor)
		for range max(d.times, 1) {
			m := wire.Measurement{K: k + d.offset, Y: r.plant.Read(probe), Run: r.run}
			if len(m.Y) == 0 || math.IsNaN(m.Y[0]) || d.muted || int(k)%max(d.every, 1) != d.phase {
				if r.lockStep {
					s.send(wire.Measurement{K: m.K, Run: m.Run})
				}
				continue
			}
			now.readings[s.sensor.ID] = append(now.readings[s.sensor.ID], m.Y[0])
			if m.Y[0] += d.bias; d.noise > 0 {
				m.Y[0] += d.noise * r.random.NormFloat64()
			}
			if d.stuck {
				m.Y[0] = d.last
			}
			d.last = m.Y[0]
			if d.noK {
				m.K = wire.NoTick
			}
			if d.timed {
				m.T = float64(r.now.Add(period / 2).Unix())
			}
			d.backlog = append(d.backlog, m)
		}
		for ; !d.held && len(d.backlog) > 0; d.backlog = d.backlog[1:] {
			s.send(d.backlog[0])
		}
	}
}

// Unless a script gives others, three sensors in a row watch one random walk.
const (
	defaultModel   = "model: {A: 1, Q: 1}"
	defaultSensors = "sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: c, C: 1, R: 1}]"
	defaultLinks   = "links: path"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func parse(text string) *scenario.Scenario {
	text = "period: 1s\n" + text
	for _, line := range []string{defaultModel, defaultSensors, defaultLinks} {
		if key, _, _ := strings.Cut(line, " "); !strings.Contains(text, key) {
			text += "\n" + line
		}
	}
	return must(scenario.Parse([]byte(text), "script.yaml"))
}

// newRig has the scenario's stations, all down.
func newRig(text string) *rig {
	r := &rig{scenario: parse(text), now: time.Unix(wallZero, 0).Add(-period / 2), wires: map[[2]string]*wireFaults{}, random: rand.New(rand.NewPCG(1, 2))}
	r.newPlant()
	for _, sensor := range r.scenario.Network.Sensors {
		r.stations = append(r.stations, &station{rig: r, sensor: sensor})
	}
	return r
}

func (r *rig) startAll(except ...string) {
	for _, s := range r.stations {
		if !slices.Contains(except, s.sensor.ID) {
			s.start(r.scenario, nil, r.nextLife())
		}
	}
	r.pass()
}

// nextLife leaves room for the versions of a life's records.
func (r *rig) nextLife() uint64 {
	r.lives++
	return r.lives << 20
}

func (r *rig) newPlant() {
	if r.plant == nil || r.run != 0 {
		r.run++
	}
	r.plant = must(plantsim.NewModel(r.scenario.Network, nil)).NewPlant(1, r.lives)
	r.history = []moment{{x: slices.Clone(r.plant.X)}}
}
