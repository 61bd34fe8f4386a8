package timeline

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// inputsAt has an input on each of these ticks, whose value is the tick.
func inputsAt(ticks ...int64) *Inputs {
	in := NewInputs(1)
	for _, k := range ticks {
		in.Add(k, []float64{float64(k)}, false)
	}
	return &in
}

func TestAnInputHoldsUntilTheNext(t *testing.T) {
	in := inputsAt(20, 3, 18)
	for k, u := range map[int64]float64{2: 0, 3: 3, 17: 3, 19: 18, 1e9: 20} {
		want(t, "the input in force", in.At(k).U[0], u)
	}
	want(t, "those held", in.Held(21), peer.HeldInputs{Tick: 20, Recent: 0b1010})
	in.Trim(19)
	in.Add(30, []float64{30}, false)
	want(t, "after a trim", in.At(19).U[0], 18)
	want(t, "those left", len(in.Between(-1, 30)), 3)
}

func TestASecondInputForATickCountsOnlyIfItReplaces(t *testing.T) {
	for replace, u := range map[bool]float64{false: 3, true: 7} {
		in := inputsAt(3)
		want(t, "it is news", in.Add(3, []float64{7}, replace), replace)
		want(t, "the input", in.At(3).U[0], u)
	}
}

func TestOnlyAPlantsNewRunUndoesTheInput(t *testing.T) {
	for run, u := range map[uint32]float64{0: 3, 7: 0} {
		in := inputsAt(3, 18)
		in.StartOver(10, run)
		want(t, "the input", in.At(20).U[0], u)
	}
	none := inputsAt()
	none.StartOver(10, 0)
	want(t, "with none before", none.At(20).Tick, peer.NoInput)
}

func TestAControllerMayRunLongBeforeTheFirstReading(t *testing.T) {
	in := inputsAt()
	for k := range int64(maxInputs + 10) {
		in.Add(k, []float64{float64(k)}, false)
	}
	want(t, "the input in force", in.At(1e9).U[0], maxInputs+9)
	want(t, "those held", len(in.list), maxInputs)
}

func TestAnInputIsFiniteAndOfTheModelsSize(t *testing.T) {
	for _, u := range [][]float64{{}, {1, 2}, {math.NaN()}, {math.Inf(1)}} {
		want(t, "it fits", inputsAt().Fits(u), false)
	}
}

func TestASecondValueForACountedTickIsAClash(t *testing.T) {
	in := NewInputs(2)
	for i, c := range []struct {
		u     []float64
		clash bool
	}{{[]float64{1, math.NaN()}, false}, {[]float64{math.NaN(), 2}, false}, {[]float64{1, 2}, false}, {[]float64{0, 2}, true}} {
		_, err := in.Give(5, &wire.Input{K: 5, U: c.u}, ByCount)
		want(t, fmt.Sprint("a clash on message ", i), errors.Is(err, ErrInputClash), c.clash)
	}
	want(t, "the input", [2]float64(in.At(5).U), [2]float64{1, 2})
}

func TestIncrementsAreAddedUpOnceEach(t *testing.T) {
	for name, c := range map[string]struct {
		dating   Dating
		k        int64
		times    [3]float64 // of the increments 1, 1 and 2
		sum      float64
		passedOn bool
	}{
		"with nothing to tell them apart": {ByArrival, wire.NoTick, [3]float64{}, 4, false},
		"each with its time":              {ByTime, wire.NoTick, [3]float64{1, 2, 3}, 4, true},
		"one delivered twice":             {ByTime, wire.NoTick, [3]float64{1, 1, 3}, 3, true},
		"twice with its k":                {ByCount, 5, [3]float64{}, 3, true},
	} {
		in := NewInputs(1, true)
		for i, u := range []float64{1, 1, 2} {
			_, _ = in.Give(5, &wire.Input{K: c.k, T: c.times[i], U: []float64{u}}, c.dating) // increments never clash
		}
		want(t, name, [3]float64{in.At(4).U[0], in.At(5).U[0], in.At(6).U[0]}, [3]float64{0, c.sum, 0})
		want(t, name+": passed on", len(in.Share(0, 9)) > 0, c.passedOn)
		in.StartOver(5, 0)
		want(t, name+": in a new run", in.At(1).U[0], 0)
	}
}

// Two nodes each get some of the messages, in any order, and share as neighbours do. A filter
// that is told only of the changed ticks, and holds the last input, must end up with the truth.
func TestNodesThatShareAgreeOnEveryPart(t *testing.T) {
	const ticks, size = 12, 3
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes := [2]Inputs{NewInputs(size, false, false, true), NewInputs(size, false, false, true)}
		filters := [2]map[int64][size]float64{{}, {}}
		follow := func(n int) {
			for _, k := range nodes[n].Changed() {
				filters[n][k] = [size]float64(nodes[n].At(k).U)
			}
		}
		share := func() {
			for _, from := range []int{0, 1, 0} {
				if after, lacks := nodes[from].Wanted(nodes[1-from].Held(ticks), ticks); lacks {
					for _, item := range nodes[from].Share(after, ticks) {
						nodes[1-from].Merge(item)
						follow(1 - from)
					}
				}
			}
		}
		var truth [ticks + 2][size]float64
		var messages []wire.Input
		for k := int64(1); k <= ticks+1; k++ {
			truth[k] = [size]float64{truth[k-1][0], truth[k-1][1], 0}
			for _, j := range []int{0, 1, 2, 2} {
				if v := float64(random.IntN(3)); k <= ticks && random.IntN(2) == 0 {
					m := wire.Input{K: k, T: float64(len(messages) + 1), U: []float64{math.NaN(), math.NaN(), math.NaN()}}
					if m.U[j] = v; j == 2 {
						v += truth[k][j]
					}
					truth[k][j], messages = v, append(messages, m)
				}
			}
		}
		for _, i := range random.Perm(len(messages)) {
			m := &messages[i]
			surely := random.IntN(2)
			if isGiven(m.U[2]) {
				surely = int(m.K % 2) // one node has all the increments of a tick
			}
			for _, n := range []int{surely, random.IntN(2)} {
				if _, err := nodes[n].Give(m.K, m, ByCount); err != nil {
					t.Fatal(err)
				}
				follow(n)
			}
			if random.IntN(8) == 0 {
				share()
			}
		}
		share()
		for n, filter := range filters {
			var held [size]float64
			for k := range int64(ticks + 2) {
				if u, told := filter[k]; told {
					held = u
				}
				if held != truth[k] {
					t.Fatalf("seed %d: node %d has %v on tick %d, want %v", seed, n, held, k, truth[k])
				}
			}
		}
		want(t, "what the two hold", nodes[0].Held(ticks), nodes[1].Held(ticks))
	}
}

func TestANewcomerLearnsAPartThatWasSentLongAgo(t *testing.T) {
	old, newcomer := NewInputs(2), NewInputs(2)
	old.Add(3, []float64{7, math.NaN()}, false)
	for k := int64(4); k <= 200; k++ {
		old.Add(k, []float64{math.NaN(), 1}, false)
		if old.Trim(k - 64); k > 150 {
			newcomer.Add(k, []float64{math.NaN(), 1}, false)
		}
	}
	after, lacks := old.Wanted(newcomer.Held(200), 200)
	want(t, "the newcomer lacks one", lacks, true)
	want(t, "the other lacks one", old.Held(200).Lacks(newcomer.Held(200)), false)
	for _, item := range old.Share(after, 200) {
		newcomer.Merge(item)
	}
	want(t, "its input", [2]float64(newcomer.At(200).U), [2]float64{7, 1})
	want(t, "what it holds", newcomer.Held(200), old.Held(200))
}

func TestSteadyInputsAllocateNothing(t *testing.T) {
	in, m := NewInputs(2, false, true), wire.Input{U: []float64{1, 2}}
	tick := func() {
		m.K++
		_, _ = in.Give(m.K, &m, ByCount) // each tick has one
		in.Held(m.K)
		in.Trim(m.K - 64)
	}
	for range 200 {
		tick()
	}
	want(t, "allocations", testing.AllocsPerRun(100, tick), 0)
}
