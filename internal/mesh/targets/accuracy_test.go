package targets_test

import (
	"cmp"
	"encoding/csv"
	"flag"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/live/inprocess"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

var (
	full = flag.Bool("full", false, "play 50 tags, and all of the public log")
	seed = flag.Uint64("seed", 1, "of the tags and the losses")
)

// trouble is what befalls a network. The node is down from the first of its ticks until the second.
type trouble struct {
	loss           float64
	node           int
	killed, starts int64
}

// settles is the number of ticks after a start from the prior that are not compared. Their
// errors are a thousand times the others, and would hide them.
const settles = 8

func (tr trouble) counts(t *tag, node int, k int64) bool {
	at, isThere := t.at(k)
	return isThere && at >= settles && t.truth[at] != nil && (node != tr.node || k < tr.killed || k >= tr.starts+settles)
}

// alone scores a network that has this tag to itself, and the same trouble at the same times.
func alone(tb testing.TB, sc *scenario.Scenario, t *tag, tr trouble) (s score) {
	net := newNetwork(tb, withoutTargets(sc))
	net.lost = func(from, to string, tick int64, round int) bool {
		return plantsim.Lost(tr.loss, *seed, plantsim.Name(from), plantsim.Name(to), tick+t.born, round)
	}
	net.onPublish = func(node int, e *wire.Estimate) {
		if tr.counts(t, node, e.K+t.born) {
			s.add(e, t.truth[e.K-1])
		}
	}
	for k := t.born + 1; k <= t.born+int64(len(t.y)); k++ {
		if k >= tr.killed && k < tr.starts {
			net.kill(tr.node)
		} else if net.nodes[tr.node].Node == nil {
			net.start(tr.node)
		}
		net.play(&tag{y: t.y})
	}
	return s
}

// replay plays tags to a plant.
type replay struct {
	actor.Replay
	tags []*tag
	k    int64
}

func (r *replay) NextTargets(take func(string, []float64, []float64), _ []float64) error {
	r.k++
	if !slices.ContainsFunc(r.tags, func(t *tag) bool { return r.k <= t.born+int64(len(t.y)) }) {
		return io.EOF
	}
	for _, t := range r.tags {
		if at, isThere := t.at(r.k); isThere {
			take(t.id, t.y[at], nil)
		}
	}
	return nil
}

// together plays all tags at once to real actors on a NATS server.
func together(t *testing.T, sc *scenario.Scenario, tags []*tag, tr trouble, onFrame func(*actor.Frame)) map[string]*score {
	t.Helper()
	scores, byID := map[string]*score{}, map[string]*tag{}
	for _, tag := range tags {
		scores[tag.id], byID[tag.id] = &score{}, tag
	}
	id := sc.Network.Sensors[tr.node].ID
	schedule := map[int64][]faults.Fault{tr.killed: {{Action: faults.Kill, Node: id}}, tr.starts: {{Action: faults.Start, Node: id}}}
	net, err := inprocess.New(inprocess.Config{
		Plant: actor.PlantConfig{Scenario: sc, Seed: *seed, Replay: &replay{tags: tags}}, Broker: natstest.Start(t, broker.Config{}),
		Loss: tr.loss, Script: func(k int64) []faults.Fault { return schedule[k] },
		OnFrame: func(f *actor.Frame) error {
			for _, view := range f.Targets {
				for node, e := range view.Estimates {
					if tag := byID[view.ID]; e != nil && tr.counts(tag, node, f.Tick) {
						scores[view.ID].add(e, tag.truth[f.Tick-tag.born-1])
					}
				}
			}
			onFrame(f)
			return nil
		},
	})
	natstest.Must(t, err)
	_, err = net.Run(t.Context())
	natstest.Must(t, err)
	return scores
}

// compare holds each tag to a network of its own, and returns the score of all.
func compare(t *testing.T, sc *scenario.Scenario, tags []*tag, tr trouble, scores map[string]*score) (all score) {
	t.Helper()
	var worst, mean float64
	for _, tag := range tags {
		got, want := scores[tag.id], alone(t, sc, tag, tr)
		ratio := got.squares / want.squares
		if got.count != want.count || !(ratio <= 1.02) {
			t.Errorf("%s has %.4f times the squared error that it has alone, in %v estimates against %v", tag.id, ratio, got.count, want.count)
		}
		worst, mean = max(worst, ratio), mean+ratio/float64(len(tags))
		all = score{all.squares + got.squares, all.variances + got.variances, all.normalized + got.normalized, all.count + got.count}
	}
	t.Logf("the squared error is %.4f times that alone, and %.4f at worst; the RMS is %.4f and the NEES %.3f", mean, worst, all.rms(), all.normalized/all.count)
	return all
}

func TestEachTagIsTrackedAsByANetworkOfItsOwn(t *testing.T) {
	sc, count, ticks := load(t, "warehouse"), 5, int64(80)
	troubles := map[string]trouble{"loss and a restart": {0.2, 2, 50, 75}}
	if *full {
		count, ticks = 50, 240
		troubles = map[string]trouble{"calm": {}, "loss": {loss: 0.2}, "loss and a restart": {0.2, 2, 150, 230}}
	}
	random := rand.New(rand.NewPCG(*seed, 0))
	var tags []*tag
	for i := range count {
		tags = append(tags, simulate(t, sc, *seed, i, random.Int64N(ticks), ticks/2+random.Int64N(ticks/2)))
	}
	for name, tr := range troubles {
		t.Run(name, func(t *testing.T) {
			scores := together(t, sc, tags, tr, func(f *actor.Frame) {
				if len(f.Central.Faulty) > 0 {
					t.Errorf("on tick %d, %v is named", f.Tick, f.Central.Faulty)
				}
			})
			if all := compare(t, sc, tags, tr, scores); math.Abs(all.normalized/all.count-1) > 0.15 {
				t.Errorf("the squared errors are %.3f times their variances", all.normalized/all.count)
			}
		})
	}
}

// stretches cuts the public log of one tag among eight anchors into six tags.
func stretches(t *testing.T) (*scenario.Scenario, []*tag) {
	const folder = "../../../../shared/data/tracking/cuhk8/"
	rows := func(name string) [][]float64 {
		content, err := os.ReadFile(folder + name)
		if err != nil {
			t.Skip("the public data are absent")
		}
		records, err := csv.NewReader(strings.NewReader(string(content))).ReadAll()
		natstest.Must(t, err)
		numbers := make([][]float64, len(records)-1)
		for i, record := range records[1:] {
			for _, cell := range record {
				v, err := strconv.ParseFloat(strings.TrimPrefix(cell, "a"), 64)
				natstest.Must(t, err)
				numbers[i] = append(numbers[i], v)
			}
		}
		return numbers
	}
	readings, truth := rows("readings.csv"), rows("truth.csv")
	sc := load(t, folder+"scenario.yaml")
	sc.Targets = &scenario.Targets{Forget: time.Minute}
	var whole tag
	for _, r := range readings {
		for k := int(math.Round((r[0] - readings[0][0]) / sc.Step.Seconds())); len(whole.y) <= k; {
			when := readings[0][0] + float64(len(whole.y))*sc.Step.Seconds()
			at, _ := slices.BinarySearchFunc(truth, when, func(row []float64, when float64) int { return cmp.Compare(row[0], when) })
			at = min(at, len(truth)-1)
			whole.y, whole.truth = append(whole.y, slices.Repeat([]float64{math.NaN()}, 8)), append(whole.truth, []float64{truth[at][1], 0, truth[at][2], 0})
		}
		whole.y[len(whole.y)-1][int(r[1])] = r[2]
	}
	var tags []*tag
	stride, length := len(whole.y)/6, 120
	if *full {
		length = stride
	}
	for i := range 6 {
		tags = append(tags, &tag{id: "stretch" + strconv.Itoa(i), y: whole.y[i*stride:][:length], truth: whole.truth[i*stride:][:length]})
	}
	return sc, tags
}

func TestStretchesOfARealLogPlayedAtOnce(t *testing.T) {
	sc, tags := stretches(t)
	if *full {
		compare(t, sc, tags, trouble{}, together(t, sc, tags, trouble{}, func(f *actor.Frame) {
			if len(f.Central.Faulty) > 0 {
				t.Errorf("on tick %d, %v is named", f.Tick, f.Central.Faulty)
			}
		}))
	}
	const anchor, by = 3, 1.5
	onset := len(tags[0].y) / 2
	for _, tag := range tags {
		for _, y := range tag.y[onset:] {
			y[anchor] += by
		}
	}
	var named []string
	scores := together(t, sc, tags, trouble{}, func(f *actor.Frame) {
		var now []string
		for _, fault := range f.Central.Faulty {
			now = append(now, fault.Sensor)
		}
		if state := strings.Join(now, " "); len(named) == 0 || state != named[len(named)-1] {
			named = append(named, state)
			t.Logf("from tick %d the faulty are %v; the offset began on %d", f.Tick, f.Central.Faulty, onset+1)
		}
	})
	if !slices.Equal(named, []string{"", "a3"}) {
		t.Errorf("the faulty anchors were %q in turn, want none and then a3", named)
	}
	compare(t, sc, tags, trouble{}, scores)
}
