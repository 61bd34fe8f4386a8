package checkpoint_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// house is real nodes on a simulated clock with a period of a second, and the truth that they read.
type house struct {
	t       *testing.T
	sc      *scenario.Scenario
	now     time.Time
	step    time.Duration // of the wall clock
	counted int64         // the devices' k, if they send one
	target  string        // that they name
	random  *rand.Rand
	truth   map[string]float64 // by state; each is a random walk
	walk    float64
	errors  map[string]float64 // each sensor's offset, or NaN while it is silent
	nodes   map[string]*node
	disks   map[string]*disk
	queue   []func()
}

func newHouse(t *testing.T, seed uint64) *house {
	return &house{
		t: t, now: time.Unix(1_800_000_000, 0), random: rand.New(rand.NewPCG(seed, 0)), walk: 0.01,
		truth: map[string]float64{"hall": 21, "attic": 12, "shed": 5}, errors: map[string]float64{}, disks: map[string]*disk{},
	}
}

// disk is a Storage that outlives its node.
type disk struct {
	*house
	data  []byte
	saved time.Time
}

func (d *disk) Load() ([]byte, time.Duration) { return d.data, d.now.Sub(d.saved) }
func (d *disk) Ready() bool                   { return d.data == nil || d.now.Sub(d.saved) >= 10*time.Second }
func (d *disk) Save(data []byte)              { d.data, d.saved = data, d.now }

type node struct {
	*house
	*mesh.Node
	id   string
	last wire.Estimate
}

// restart kills every node, and starts those of a scenario after a while.
func (h *house) restart(text string, after time.Duration) {
	sc, err := scenario.Parse([]byte(text), "the test")
	if err != nil {
		h.t.Fatal(err)
	}
	h.sc, h.nodes = sc, map[string]*node{}
	h.run(int(after / time.Second))
	for _, s := range sc.Network.Sensors {
		h.start(s.ID)
	}
}

func (h *house) start(id string) {
	n := &node{house: h, id: id}
	h.nodes[id], h.disks[id] = n, cmp.Or(h.disks[id], &disk{house: h})
	for _, s := range h.sc.Network.Sensors {
		if s.ID == id {
			n.Node = mesh.New(mesh.Config{
				Shared: mesh.SharedFor(h.sc, false), Sensor: s, Period: time.Second, Clock: h.sc.Clock, States: h.sc.States, Storage: h.disks[id],
				Incarnation: uint64(h.now.Unix()), Wall: func(now time.Time) time.Time { return now.Add(h.step) },
			}, n)
		}
	}
}

func (h *house) each(do func(*node)) {
	for _, s := range h.sc.Network.Sensors {
		if n := h.nodes[s.ID]; n != nil {
			do(n)
		}
	}
	for ; len(h.queue) > 0; h.queue = h.queue[1:] {
		h.queue[0]()
	}
}

func (h *house) run(ticks int) {
	for range ticks {
		for _, state := range h.sc.States {
			h.truth[state] += h.walk * h.random.NormFloat64()
		}
		k := int64(wire.NoTick)
		if h.sc.Clock == scenario.ClockCounter {
			h.counted++
			k = h.counted
		}
		for _, s := range h.sc.Network.Sensors {
			y := h.truth[h.sc.States[slices.Index(s.C.RawRowView(0), 1)]] + h.errors[s.ID] + 0.1*h.random.NormFloat64()
			if n := h.nodes[s.ID]; n != nil && !math.IsNaN(y) {
				_ = n.Reading(h.now, &wire.Measurement{K: k, Y: []float64{y}, Target: h.target})
			}
		}
		for range 5 {
			h.each(func(n *node) {
				for _, id := range n.Unanswered() {
					if other := h.nodes[id]; other != nil {
						other.Requested(n.id)
					}
				}
			})
			h.now = h.now.Add(time.Second / 5)
			h.each(func(n *node) { n.Advance(h.now) })
		}
	}
}

// miss is the node's error in a state, and the standard deviation that it claims.
func (n *node) miss(state string) (miss, sd float64) {
	i := slices.Index(n.sc.States, state)
	return math.Abs(n.last.X[i] - n.truth[state]), math.Sqrt(n.last.Var[i])
}

func (n *node) Send(d *peer.Delta)    { n.broadcast(new(peer.Codec).EncodeDelta(d)) }
func (n *node) Gossip(g *peer.Gossip) { n.broadcast(new(peer.Codec).EncodeGossip(g)) }
func (n *node) Compute(job func())    { n.queue = append(n.queue, job) }

func (n *node) Publish(e *wire.Estimate) {
	if e.Target != n.target {
		return
	}
	n.last = *e
	n.last.X, n.last.Var = slices.Clone(e.X), slices.Clone(e.Var)
}

func (n *node) broadcast(data []byte) {
	for _, id := range n.Neighbors() {
		if to := n.nodes[id]; to != nil {
			n.queue = append(n.queue, func() {
				var d peer.Delta
				if g, _ := new(peer.Codec).Decode(data, &d); g != nil {
					_ = to.Node.Gossip(n.now, n.id, g)
				} else {
					_ = to.Delta(n.now, n.id, &d, false)
				}
			})
		}
	}
}
