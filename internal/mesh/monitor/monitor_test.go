package monitor

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

var (
	examples     = flag.String("examples", "track9,ring4", "the built-in scenarios to play healthy")
	healthyTicks = flag.Int("ticks", 2000, "how many ticks of healthy readings to play")
	firstSeed    = flag.Uint64("from", 0, "the first seed")
	seeds        = flag.Uint64("seeds", 5, "how many seeds to play each fault with")
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

const thermometers = `
model: {A: 1, Q: 0.01}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: c, C: 1, R: 1}, {id: d, C: 1, R: 1}, {id: e, C: 1, R: 1}]
links: ring`

// consensus is the nodes of a design on perfect links, each with a monitor.
type consensus struct {
	net      estimator.Network
	plant    *plantsim.Plant
	probes   []plantsim.Probe
	nodes    []*estimator.Node
	monitors []*Monitor
	beliefs  []estimator.Belief
}

func newConsensus(d *estimator.Design, seed uint64) *consensus {
	c := &consensus{net: d.Network()}
	c.plant = must(plantsim.NewModel(c.net, nil)).NewPlant(seed, 0)
	for i, s := range c.net.Sensors {
		c.probes, c.nodes = append(c.probes, must(plantsim.NewProbe(s))), append(c.nodes, d.NewNode(i, c.plant.X))
		c.monitors = append(c.monitors, New(c.net.Model, s, 0, true))
		c.beliefs = append(c.beliefs, estimator.Belief{X: slices.Clone(c.plant.X), Covariance: linalg.Flatten(d.Posterior())})
	}
	return c
}

// tick plays one with readings that a function may alter, and returns the first node with an alarm, or −1.
func (c *consensus) tick(alter func(node int, y, sd float64) float64) int {
	if err := c.plant.Step(); err != nil {
		panic(err)
	}
	sent := make([][]float64, len(c.nodes))
	for i, node := range c.nodes {
		y := c.plant.Read(c.probes[i])
		for row := range y {
			y[row] = alter(i, y[row], math.Sqrt(c.net.Sensors[i].R.At(row, row)))
		}
		c.monitors[i].Check(y, c.plant.U, &c.beliefs[i])
		sent[i] = node.Step(y, c.plant.U)
	}
	for i, neighbors := range c.net.Neighbors() {
		var heard [][]float64
		for _, j := range neighbors {
			heard = append(heard, sent[j])
		}
		c.nodes[i].Exchange(heard)
		c.beliefs[i] = estimator.Belief{Tick: c.plant.Tick, X: c.nodes[i].Readout(0, true), Covariance: c.nodes[i].Covariance().RawMatrix().Data}
	}
	return slices.IndexFunc(c.monitors, func(m *Monitor) bool { _, raised := m.Alarm(); return raised })
}

func design(sc *scenario.Scenario, tuning estimator.Tuning) *estimator.Design {
	sc.Options.Tuning = tuning
	return must(estimator.NewDesign(sc.Network, sc.Options))
}

func healthy(_ int, y, _ float64) float64 { return y }

func rounded(_ int, y, sd float64) float64 { return sd * math.Round(y/sd) }

func TestHealthySensorsRaiseNoAlarm(t *testing.T) {
	for name := range strings.SplitSeq(*examples, ",") {
		for _, tuning := range []estimator.Tuning{estimator.TuningBest, estimator.TuningPaper} {
			t.Run(string(tuning)+"/"+name, func(t *testing.T) {
				d := design(must(scenario.Load(name)), tuning)
				playHealthy(t, d, "exact", healthy)
				playHealthy(t, d, "rounded", rounded)
			})
		}
	}
}

// playHealthy starts an unstable plant again before it outgrows its noise.
func playHealthy(t *testing.T, d *estimator.Design, readings string, alter func(int, float64, float64) float64) {
	for played, seed := 0, *firstSeed; played < *healthyTicks; seed++ {
		c := newConsensus(d, seed)
		for ; played < *healthyTicks && c.plant.Tick < int64(d.Horizon()) && floats.Norm(c.plant.X, 2) < 1e10; played++ {
			if node := c.tick(alter); node >= 0 {
				alarm, _ := c.monitors[node].Alarm()
				t.Errorf("%s readings: %+v at node %d after %d ticks", readings, alarm, node, played)
				c.monitors[node].Reset()
			}
		}
	}
}

func TestEachFaultRaisesTheAlarmInTime(t *testing.T) {
	for _, sc := range []*scenario.Scenario{must(scenario.Load("track9")), must(scenario.Parse([]byte(thermometers), "thermometers"))} {
		d := design(sc, estimator.TuningBest)
		for _, fault := range []struct {
			name  string
			alter func(y, sd, first, noise float64, ticks int) float64
			mean  float64 // the most readings that it may take
		}{
			{"offset", func(y, sd, _, _ float64, _ int) float64 { return y + 3*sd }, 15},
			{"drift", func(y, sd, _, _ float64, ticks int) float64 { return y + 0.01*sd*float64(ticks) }, 200},
			{"noisy", func(y, sd, _, noise float64, _ int) float64 { return y + math.Sqrt(24)*sd*noise }, 15},
			{"stuck", func(_, _, first, _ float64, _ int) float64 { return first }, 15},
		} {
			total, longest := 0, 0
			for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
				c, bad, random := newConsensus(d, seed), int(seed)%len(sc.Network.Sensors), rand.New(rand.NewPCG(seed, 1))
				for range 200 {
					c.tick(healthy)
				}
				ticks, first := 0, math.NaN()
				for raised := false; !raised && ticks < 1000; _, raised = c.monitors[bad].Alarm() {
					ticks++
					c.tick(func(node int, y, sd float64) float64 {
						if node != bad {
							return y
						}
						if ticks == 1 {
							first = y
						}
						return fault.alter(y, sd, first, random.NormFloat64(), ticks)
					})
				}
				total, longest = total+ticks, max(longest, ticks)
			}
			mean := float64(total) / float64(*seeds)
			if t.Logf("%s, %s: %.1f readings, and at most %d", sc.Name, fault.name, mean, longest); mean > fault.mean {
				t.Errorf("that is more than %v", fault.mean)
			}
		}
	}
}

// A sensor that repeats every other reading needs 1/2ⁿ < 10⁻⁹, so n = 30.
func TestARunIsJudgedAtTheSensorsUsualRateOfRepeats(t *testing.T) {
	test := repeatTest{sd: 100}
	for k := range int64(2001) {
		test.add(k, float64(k/2))
	}
	repeats := 0
	for ; !test.stuck && repeats < 100; repeats++ {
		test.add(2001+int64(repeats), 1000)
	}
	if repeats != 30 || test.since != 2000 {
		t.Errorf("it is stuck after %d repeats, since tick %d", repeats, test.since)
	}
	if test.add(3000, 7); test.stuck {
		t.Error("it is still stuck after another value")
	}
}
