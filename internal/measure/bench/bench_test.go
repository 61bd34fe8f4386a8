package bench

import (
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// The NATS server's package allocates once a second, even unused. The same ticks
// are played each time, so whatever they allocate shows in every attempt.
func TestATickAllocatesNothing(t *testing.T) {
	var counts []float64
	for range 5 {
		if counts = append(counts, tickAllocations(t)); slices.Contains(counts, 0) {
			return
		}
	}
	t.Errorf("allocations in each attempt: %v", counts)
}

func tickAllocations(t *testing.T) float64 {
	t.Helper()
	ticker, err := NewTicker(10)
	if err != nil {
		t.Fatal(err)
	}
	play := func() {
		for range 1250 {
			if err := ticker.Tick(); err != nil {
				t.Fatal(err)
			}
		}
	}
	allocations := testing.AllocsPerRun(1, play)
	if c := ticker.node.Counters(); ticker.Status != wire.OK || c.Ticks != 2500 || c.LostMessages > 0 {
		t.Errorf("the recording does not keep the node in its steady state: %s, %+v", ticker.Status, c)
	}
	return allocations
}

// These ticks include the audit's check of the noise, and false alarms. The first network
// only fills the audit's working memory, which the nodes of a process share.
func TestAForwardingTickAllocatesNothing(t *testing.T) {
	ranging, err := anchors()
	if err != nil {
		t.Fatal(err)
	}
	for _, sc := range []*scenario.Scenario{forwardingTrack9(), ranging} {
		for _, counts := range []bool{false, true} {
			network, err := NewLoopback(sc)
			if err != nil {
				t.Fatal(err)
			}
			sites := allocationSites(func() { _, _, err = perCall(1, 2000, network.Tick) })
			if err != nil || !network.Steady("forward") || counts && len(sites) > 0 {
				t.Errorf("%d nodes: error %v, steady %v, allocations %v", len(sc.Network.Sensors), err, network.Steady("forward"), sites)
			}
		}
	}
}

// allocationSites counts a job's allocations by the line of kalmesh that made them. That leaves
// out those of the NATS server's package.
func allocationSites(job func()) map[string]int64 {
	sites := map[string]int64{}
	tally := func(sign int64) {
		runtime.GC()
		runtime.GC() // the profile lags by two collections
		size, _ := runtime.MemProfile(nil, true)
		records := make([]runtime.MemProfileRecord, 2*size+64)
		size, _ = runtime.MemProfile(records, true)
		for _, r := range records[:size] {
			for frames, more := runtime.CallersFrames(r.Stack()), true; more; {
				var f runtime.Frame
				if f, more = frames.Next(); strings.Contains(f.Function, "kalmesh/") && !strings.HasSuffix(f.File, "_test.go") {
					sites[fmt.Sprint(f.File, ":", f.Line)] += sign * r.AllocObjects
					break
				}
			}
		}
	}
	tally(-1)
	rate := runtime.MemProfileRate
	runtime.MemProfileRate = 1
	job()
	runtime.MemProfileRate = rate
	tally(1)
	maps.DeleteFunc(sites, func(_ string, count int64) bool { return count == 0 })
	return sites
}

func TestANetworkSurvivesTheLossOfABroker(t *testing.T) {
	result, err := Outage{Network: netgen.Grid(3, 4), Period: 100 * time.Millisecond}.Run(t.Context())
	if err != nil || result.Moved == 0 || result.Estimates == 0 {
		t.Errorf("%+v, error %v", result, err)
	}
}

func TestBothLockStepProgramsRunToTheEnd(t *testing.T) {
	for i, tcp := range []bool{true, false} {
		l := LockStep{Nodes: 4, Method: methods[i], TCP: tcp, Ticks: 20}
		if ours, bare, err := l.Rates(t.Context(), 1); err != nil || !(ours.Ticks > 0 && bare.Ticks > 0) {
			t.Errorf("%v: rates %v and %v, error %v", l, ours, bare, err)
		}
	}
}

func loop(b *testing.B, call func() error) {
	b.ReportAllocs()
	for b.Loop() {
		if err := call(); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkTick(b *testing.B) {
	b.Run("plain Kalman filter", func(b *testing.B) { loop(b, NewPlainKalman().Tick) })
	for _, nodes := range []int{10, 1000} {
		b.Run(fmt.Sprint(nodes, " nodes"), func(b *testing.B) {
			ticker, err := NewTicker(nodes)
			if err != nil {
				b.Fatal(err)
			}
			loop(b, ticker.Tick)
		})
	}
}

// BenchmarkSuite reports each of kalmesh bench's figures as a ratio to its baseline.
func BenchmarkSuite(b *testing.B) {
	for _, suite := range Suites() {
		if suite.Long && testing.Short() {
			continue
		}
		b.Run(suite.Name, func(b *testing.B) {
			var figures []Figure
			loop(b, func() error {
				figures = nil
				return suite.Run(b.Context(), !testing.Short(), func(f Figure) { figures = append(figures, f) })
			})
			for _, f := range figures {
				b.Logf("%s: %.4g %s, %.2f × %s. %s", f.Name, f.Value, f.Unit, f.Ratio, f.BaselineName, f.Note)
			}
		})
	}
}
