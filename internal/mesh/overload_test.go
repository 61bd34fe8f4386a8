package mesh_test

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// machine runs a ring of nodes on one simulated processor. It gives that to one node at a
// time, at random, and each message and tick takes some of its time.
type machine struct {
	scenario  *scenario.Scenario
	random    *rand.Rand
	plant     *plantsim.Plant
	now, next time.Time // next is the plant's tick
	cost      time.Duration
	loss      float64
	processes []*process
	log       strings.Builder
}

type process struct {
	*machine
	id      string
	node    *mesh.Node
	mailbox []func()
	ranAt   time.Time
	longest int // that the mailbox has been

	tick   int64
	status wire.Status
	epoch  uint64
}

func newMachine(seed uint64, clock string) *machine {
	const nodes = 6
	var sensors []string
	for i := range nodes {
		sensors = append(sensors, fmt.Sprintf("{id: s%d, C: 1, R: 1}", i))
	}
	sc := parse("clock: " + clock + "\nlinks: ring\nsensors: [" + strings.Join(sensors, ", ") + "]")
	sc.Period = 40 * time.Millisecond
	m := &machine{
		scenario: sc, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(wallZero, 0), next: time.Unix(wallZero, 0),
		plant: must(plantsim.NewModel(sc.Network, nil)).NewPlant(seed, 0),
	}
	for _, sensor := range sc.Network.Sensors {
		p := &process{machine: m, id: sensor.ID, ranAt: m.now}
		p.node = mesh.New(mesh.Config{
			Shared: sharedFor(sc), Sensor: sensor, Period: sc.Period, Clock: sc.Clock, Incarnation: 1 << 20, Log: slog.New(slog.NewTextHandler(&m.log, nil)),
		}, p)
		m.processes = append(m.processes, p)
	}
	return m
}

func (p *process) post(handle func()) {
	p.mailbox = append(p.mailbox, handle)
	p.longest = max(p.longest, len(p.mailbox))
}

func (p *process) broadcast(data []byte) {
	for _, to := range p.processes {
		if !slices.Contains(p.node.Neighbors(), to.id) || p.random.Float64() < p.loss {
			continue
		}
		to.post(func() {
			var d peer.Delta
			if g := must(new(peer.Codec).Decode(data, &d)); g != nil {
				must(0, to.node.Gossip(p.now, p.id, g))
			} else {
				must(0, to.node.Delta(p.now, p.id, &d, false))
			}
		})
	}
}

func (p *process) Send(d *peer.Delta)    { p.broadcast(new(peer.Codec).EncodeDelta(d)) }
func (p *process) Gossip(g *peer.Gossip) { p.broadcast(new(peer.Codec).EncodeGossip(g)) }
func (p *process) Compute(job func())    { p.post(job) }

func (p *process) Publish(e *wire.Estimate) {
	const messagesPerTick = 20 // as costly as
	p.tick, p.status, p.epoch = e.K, e.Status, e.Epoch
	p.spend(messagesPerTick * p.cost)
}

// spend lets time pass. The devices are elsewhere, and keep their pace.
func (m *machine) spend(d time.Duration) {
	for m.now = m.now.Add(d); !m.next.After(m.now); m.next = m.next.Add(m.scenario.Period) {
		must(0, m.plant.Step())
		for i, p := range m.processes {
			reading := wire.Measurement{K: m.plant.Tick, Y: []float64{m.plant.Y[i]}, T: float64(m.next.UnixMicro()) / 1e6}
			p.post(func() { _ = p.node.Reading(m.now, &reading) }) // one may have waited too long
		}
	}
}

// run goes on for a time, with a tick's work at this multiple of the period.
func (m *machine) run(d time.Duration, load float64) {
	const messagesPerNode = 23 // its tick, its reading and two Δ
	m.cost = time.Duration(load * float64(m.scenario.Period) / float64(messagesPerNode*len(m.processes)))
	for end := m.now.Add(d); m.now.Before(end); {
		p := m.processes[m.random.IntN(len(m.processes))]
		waiting, opened := p.mailbox, m.now
		p.mailbox = nil
		for _, handle := range waiting {
			m.spend(m.cost)
			p.node.Delayed(m.now, m.now.Sub(opened))
			handle()
		}
		p.node.Delayed(m.now, m.now.Sub(p.ranAt))
		p.node.Advance(m.now)
		p.ranAt = m.now
		m.spend(m.scenario.Period / 200)
	}
}

func (m *machine) totals() (skipped, epoch uint64, mailbox int) {
	for _, p := range m.processes {
		skipped, epoch, mailbox = skipped+p.node.Counters().SkippedTicks, max(epoch, p.epoch), max(mailbox, p.longest)
	}
	return skipped, epoch, mailbox
}

func TestAMachineThatCannotKeepUpSkipsTicksAndRecovers(t *testing.T) {
	for seed, c := range []struct {
		clock      string
		load, loss float64 // the loss begins when the load ends
	}{{"counter", 3, 0}, {"wall", 3, 0}, {"counter", 10, 0.2}, {"wall", 1.3, 0.2}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			m := newMachine(uint64(seed), c.clock)
			m.run(time.Second, 0.3)
			work := time.Duration(c.load * float64(m.scenario.Period)) // of a tick
			m.run(200*work, c.load)
			_, settled, _ := m.totals()
			for _, p := range m.processes {
				p.longest = 0
			}
			m.run(400*work, c.load)
			skipped, epoch, mailbox := m.totals()
			t.Logf("%d ticks skipped, epochs %d and %d, mailbox %d", skipped, settled, epoch, mailbox)
			if skipped == 0 || epoch > settled || mailbox > 200 {
				t.Errorf("%d ticks were skipped, the epoch rose from %d to %d, and a mailbox held %d", skipped, settled, epoch, mailbox)
			}
			if said := strings.Count(m.log.String(), "cannot keep up"); said != len(m.processes) {
				t.Errorf("the nodes said %d times that they cannot keep up", said)
			}

			m.loss = c.loss
			m.run(16*time.Second, 0.3)
			skipped, _, _ = m.totals()
			m.loss = 0
			m.run(2*time.Second, 0.3)
			if now, _, _ := m.totals(); now != skipped || strings.Count(m.log.String(), "keeps up again") != len(m.processes) {
				t.Errorf("%d more ticks were skipped after the load, or not every node has said that it keeps up", now-skipped)
			}
			for _, p := range m.processes {
				present := m.plant.Tick
				if c.clock == "wall" {
					present = m.now.UnixNano() / int64(m.scenario.Period)
				}
				if p.status != wire.OK || p.tick < present-2 {
					t.Errorf("%s is %s on tick %d of %d", p.id, p.status, p.tick, present)
				}
			}
		})
	}
}
