package montecarlo

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

var thorough = flag.Bool("thorough", false, "judge the nodes against the limit at the size of docs/reference/accuracy.md, in a minute or two")

func effort(quick, full int) int {
	if *thorough {
		return full
	}
	return quick
}

// turn is a sensor's chance to read. The nodes are told nothing of the pattern.
type turn struct {
	sensor, sensors, tick, ticks int
	chance                       float64 // uniform from 0 to 1
}

type pattern struct {
	name  string
	reads func(turn) bool
}

var (
	always         = pattern{"every reading", func(turn) bool { return true }}
	halfMissing    = pattern{"half missing", func(t turn) bool { return t.chance < 0.5 }}
	slowFromMidway = pattern{"slow from midway", func(t turn) bool { return t.tick <= t.ticks/2 || t.tick%10 == 0 }}
	irregular      = []pattern{
		halfMissing,
		{"rates of 2, 10 and 30", func(t turn) bool { return t.tick%[]int{2, 10, 30}[t.sensor%3] == 0 }},
		{"polled in turn", func(t turn) bool { return t.tick%t.sensors == t.sensor }},
		{"in bursts", func(t turn) bool { return (t.tick+7*t.sensor)%40 < 8 }},
		slowFromMidway,
	}
)

// trial is runs of the real nodes beside the limit.
type trial struct {
	net         estimator.Network
	opt         estimator.Options
	pattern     pattern
	runs, ticks int
	shared      *mesh.Shared // made from net and opt if nil
	shuffled    bool         // messages come in any order, and again later
}

// score sums squared errors and variances over the nodes and the second half of the ticks.
type score struct {
	nodes, variance, limit, limitVariance, central float64
	// gap is the farthest that a node's estimate or variance was from the limit's,
	// on any tick, relative to 1 plus its size.
	gap   float64
	wraps int // readings that were about 2π from the last of their row
}

func (s score) overLimit() float64 { return s.nodes / s.limit }

func (s score) overVariance() float64 { return s.nodes / s.variance }

// honesty is overVariance without the runs' luck. That of a linear limit is 1 but
// for its luck, which the nodes share.
func (s score) honesty() float64 { return s.overVariance() / (s.limit / s.limitVariance) }

func (s score) String() string {
	return fmt.Sprintf("%.3f × central, %.3f × the limit, %.2f × its variance", s.nodes/s.central, s.overLimit(), s.overVariance())
}

func (c trial) play(t *testing.T) (s score) {
	t.Helper()
	model, err := plantsim.NewModel(c.net, nil)
	if err != nil {
		t.Fatal(err)
	}
	if c.shared == nil {
		c.shared = mesh.NewShared(c.net, c.opt, true)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for run := range c.runs {
		plant, network, best := model.NewPlant(1, uint64(run)), NewNetwork(c.shared, c.net, 0), newLimit(c.net)
		step := network.Step
		if c.shuffled {
			step = (&shuffler{Network: network, random: random}).step
		}
		last := make([]float64, len(plant.Y))
		for tick := 1; tick <= c.ticks; tick++ {
			if err := plant.Step(); err != nil {
				t.Fatal(err)
			}
			y := plant.Y
			for i, sensor := range c.net.Sensors {
				if !c.pattern.reads(turn{i, len(c.net.Sensors), tick, c.ticks, random.Float64()}) {
					floats.AddConst(math.NaN(), y[:sensor.Rows()])
				}
				y = y[sensor.Rows():]
			}
			for i, reading := range plant.Y {
				if math.Abs(reading-last[i]) > 6 {
					s.wraps++
				}
			}
			copy(last, plant.Y)
			step(plant.Y, nil)
			best.step(plant.Y)
			if late := tick > c.ticks/2; late || c.opt.Method == estimator.MethodForward {
				s.add(network, best, plant.X, late)
			}
		}
	}
	return s
}

func (s *score) add(network *Network, best *limit, truth []float64, late bool) {
	squared := func(x []float64) float64 { return math.Pow(floats.Distance(x, truth, 2), 2) }
	for node, e := range network.Estimates {
		b := best.at(node)
		for i, x := range b.x {
			variance := b.p[i*len(b.x)+i]
			s.gap = max(s.gap, math.Abs(e.X[i]-x)/(1+math.Abs(x)), math.Abs(e.Var[i]-variance)/(1+variance))
		}
		if late {
			s.nodes, s.variance = s.nodes+squared(e.X), s.variance+floats.Sum(e.Var)
			s.limit, s.limitVariance = s.limit+squared(b.x), s.limitVariance+b.variance()
			s.central += squared(best.central[len(best.central)-1].x)
		}
	}
}

func honest(ratio float64) bool { return 0.7 <= ratio && ratio <= 1.4 }

func TestIrregularReadingsStayAtTheLimit(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"track9", "track16"} {
		for _, p := range irregular {
			s := trial{net: example(t, name).Network, pattern: p, runs: effort(1, 8), ticks: effort(400, 2000)}.play(t)
			if t.Logf("%s, %s: %v", name, p.name, s); !(s.overLimit() <= 1.1) || !honest(s.honesty()) || *thorough && !honest(s.overVariance()) {
				t.Errorf("%s, %s is off", name, p.name)
			}
		}
	}
}

// randomNetwork makes one sensor in every other network 10,000 times as good.
func randomNetwork(seed int) estimator.Network {
	net := netgen.Typical(uint64(seed))
	if seed%2 == 1 {
		best := &net.Sensors[seed%len(net.Sensors)]
		best.R = linalg.Scale(1e-4, best.R)
	}
	return net
}

func TestRandomNetworksStayAtTheLimit(t *testing.T) {
	t.Parallel()
	var overLimit, honesty []float64
	for seed := range effort(len(irregular), 200) {
		t.Run(fmt.Sprintf("%03d", seed), func(t *testing.T) {
			net := randomNetwork(seed)
			shared := mesh.NewShared(net, estimator.Options{}, true)
			for i, p := range irregular {
				if !*thorough && i != seed {
					continue
				}
				// Only a late change of method leaves the nodes a luck of their own to average
				// out. The unstable plants outgrow double precision in a few hundred ticks.
				c := trial{net: net, shared: shared, pattern: p, runs: 1, ticks: 140}
				if p.name == slowFromMidway.name {
					c.runs = 16
				}
				s := c.play(t)
				if !(s.overLimit() <= 1.1) || !honest(s.honesty()) {
					t.Errorf("%s: %v, or %.3f without the luck", p.name, s, s.honesty())
				}
				overLimit, honesty = append(overLimit, s.overLimit()), append(honesty, s.honesty())
			}
		})
	}
	if len(honesty) > 0 {
		t.Logf("%d trials: %.3f to %.3f × the limit, %.2f to %.2f × the variance",
			len(honesty), slices.Min(overLimit), slices.Max(overLimit), slices.Min(honesty), slices.Max(honesty))
	}
}

var forwarding = estimator.Options{Method: estimator.MethodForward}

// shuffler delivers a network's messages in random order, among repeats of earlier ones.
type shuffler struct {
	*Network
	random *rand.Rand
	sent   []func()
}

func (s *shuffler) step(y, _ []float64) {
	var now time.Time
	s.tick++
	var due []func()
	for i, to := range s.Stations {
		reading := &wire.Measurement{K: s.tick, Y: y[:s.sensors[i].Rows()]}
		due, y = append(due, func() { _ = to.Node.Reading(now, reading) }), y[len(reading.Y):]
	}
	for len(due) > 0 {
		at := s.random.IntN(len(due))
		due[at]()
		due = slices.Delete(due, at, at+1)
		for _, m := range s.Queue {
			for _, to := range s.Stations[m.From].Neighbors {
				deliver := func() { _ = s.Deliver(&m, to) }
				const recent = 200 // messages: a few ticks
				s.sent = append(s.sent[max(len(s.sent)-recent, 0):], deliver)
				due = append(due, deliver, s.sent[s.random.IntN(len(s.sent))])
			}
		}
		s.Queue = nil // so that no message's memory is used again
	}
	for i, station := range s.Stations {
		s.Estimates[i] = station.Estimate
	}
}

func TestForwardingIsTheLimit(t *testing.T) {
	nets := []estimator.Network{example(t, "track9").Network, example(t, "track16").Network, netgen.Grid(1, 12)}
	for seed := range effort(3, 200) {
		nets = append(nets, randomNetwork(seed))
	}
	worst := 0.0
	for i, net := range nets {
		for _, p := range []pattern{always, irregular[i%len(irregular)]} {
			s := trial{net: net, opt: forwarding, pattern: p, runs: 1, ticks: 80, shuffled: p.name != always.name}.play(t)
			if worst = max(worst, s.gap); !(s.gap <= 1e-9) {
				t.Errorf("network %d, %s: a node is %.2g from the limit", i, p.name, s.gap)
			}
		}
	}
	t.Logf("%d networks: at most %.2g from the limit", len(nets), worst)
}

func TestForwardingUnderLoss(t *testing.T) {
	t.Parallel()
	sc := example(t, "track9")
	sc.Options.Method = estimator.MethodForward
	for loss, most := range map[float64]float64{0: 1.19, 0.3: 1.30, 0.6: 1.65} {
		r := run(t, Study{Scenario: sc, Runs: effort(2, 10), Ticks: 2000, Seed: 1, Loss: loss})
		ratio := r.Published.Mean.Ratio.Value
		if t.Logf("loss %v: %.3f × central", loss, ratio); !(ratio <= most) || r.Forwarded != 1 {
			t.Errorf("want at most %v, all by forwarding", most)
		}
	}
}

func parsed(t *testing.T, text string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse([]byte(text), "test.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

// cameras has the target wander about the origin, so due west of the first two.
const cameras = `
model:
  states: [x, vx, y, vy]
  continuous: true
  A: [[0, 1, 0, 0], [-0.1, -0.3, 0, 0], [0, 0, 0, 1], [0, 0, -0.2, -0.3]]
  Q: [0, 0.2, 0, 0.2]
  P0: [1, 0.3, 1, 0.3]
sensors:
  - {id: c1, constants: {cx: 20, cy: 0}, <<: &camera {h: "atan2(y - cy, x - cx)", angle: true, R: 1e-4}}
  - {id: c2, constants: {cx: 12, cy: 1}, <<: *camera}
  - {id: c3, constants: {cx: 3, cy: 12}, <<: *camera}
  - {id: c4, constants: {cx: -12, cy: 4}, <<: *camera}
  - {id: c5, constants: {cx: -2, cy: -14}, <<: *camera}
links: path`

func TestBearingsStayAtTheLimit(t *testing.T) {
	s := trial{net: parsed(t, cameras).Network, pattern: halfMissing, runs: effort(2, 20), ticks: 1000}.play(t)
	if t.Logf("%v; %d readings crossed ±π", s, s.wraps); !(s.overLimit() <= 1.05) || !honest(s.overVariance()) || s.wraps < 20 {
		t.Fail()
	}
}

var nonlinearPlants = map[string]string{
	"a pendulum let go at 2.5 rad": `
model: {states: [angle, rate], continuous: true, f: [rate, -9.81 * sin(angle)], Q: [0, 0.01], x0: [2.5, 0], P0: 0.01}
period: 50ms
sensors:
  - {id: across, h: sin(angle), R: 0.01}
  - {id: relay}
  - {id: down, h: cos(angle), R: 0.01}
  - {id: gyro, h: rate, R: 0.25}
links: path`,
	"a coordinated turn": `
model:
  states: [x, vx, y, vy, w]
  continuous: true
  f: [vx, -w * vy, vy, w * vx, -0.05 * (w - 0.4)]
  Q: [0, 0.01, 0, 0.01, 1e-4]
  x0: [10, 0, 0, 4, 0.4]
  P0: [1, 0.1, 1, 0.1, 0.001]
sensors:
  - {id: a, h: "hypot(x - 40, y)", R: 0.25}
  - {id: b, h: "hypot(x, y - 40)", R: 0.25}
  - {id: c, h: "hypot(x + 40, y)", R: 0.25}
  - {id: d, h: "hypot(x, y + 40)", R: 0.25}
links: ring`,
}

func TestNonlinearPlantsHaveAnHonestVariance(t *testing.T) {
	t.Parallel()
	for name, text := range nonlinearPlants {
		s := trial{net: parsed(t, text).Network, pattern: always, runs: effort(8, 50), ticks: 400}.play(t)
		if t.Logf("%s: %v", name, s); !honest(s.overVariance()) || !(s.overLimit() <= 1.05) {
			t.Fail()
		}
	}
}
