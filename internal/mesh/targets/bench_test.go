//go:build unix

package targets_test

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"syscall"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/faults"
	"github.com/kalmesh/kalmesh/internal/live/inprocess"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/study/capacity"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for a wrong argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func heapMiB() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// warehouse is the built-in example with ticks of another length.
func warehouse(tb testing.TB, step time.Duration) *scenario.Scenario {
	text, err := os.ReadFile("../../../pkg/scenario/examples/warehouse.yaml")
	natstest.Must(tb, err)
	return parse(tb, regexp.MustCompile(`(?m)^period: .*$`).ReplaceAllString(string(text), "period: "+step.String()))
}

// BenchmarkTags runs the warehouse's 8 nodes, the observer, the plant and a NATS server in
// lock-step. Each anchor reads each tag once a second: all on one tick, or spread over the
// ticks of that second. "cores" is the CPU time for each second of the tags' time, once
// their histories are full, and "MiB" all that the process has taken from the system.
func BenchmarkTags(b *testing.B) {
	const warmUp, measured = 110, 20 // in ticks, and in seconds
	for _, c := range []struct{ read, idle, ticksPerSecond int }{{125, 0, 1}, {125, 2000, 1}, {250, 0, 1}, {500, 0, 1}, {500, 0, 10}} {
		b.Run(fmt.Sprintf("read=%d,idle=%d,ticks=%d", c.read, c.idle, c.ticksPerSecond), func(b *testing.B) {
			perSecond := int64(c.ticksPerSecond)
			sc := warehouse(b, time.Second/time.Duration(perSecond))
			sc.Targets.Forget = time.Hour
			first := warmUp + 10*perSecond
			last := first + measured*perSecond
			var tags []*tag
			for i := range c.read + c.idle {
				ticks := last
				if i >= c.read {
					ticks = 1
				}
				t := simulate(b, sc, 1, i, 0, ticks)
				for k, y := range t.y {
					for anchor := range y {
						if (k+i+anchor*(i/10))%c.ticksPerSecond != 0 {
							y[anchor] = math.NaN()
						}
					}
				}
				tags, t.truth = append(tags, t), nil
			}
			var began, spent time.Duration
			var stats runtime.MemStats
			script := func(k int64) []faults.Fault {
				if k == first+1 {
					began = cpuTime()
				} else if k > last {
					spent = cpuTime() - began
					runtime.ReadMemStats(&stats)
				}
				return nil
			}
			tags = append(tags, simulate(b, sc, 1, len(tags), last, 1)) // which makes one more tick
			defer capacity.SpareMemory(sc)()                            // as `kalmesh run` does
			debug.FreeOSMemory()
			for b.Loop() {
				net, err := inprocess.New(inprocess.Config{
					Plant: actor.PlantConfig{Scenario: sc, Replay: &replay{tags: tags}}, Broker: natstest.Start(b, broker.Config{}),
					TCP: true, Script: script, OnFrame: func(*actor.Frame) error { return nil },
				})
				natstest.Must(b, err)
				_, err = net.Run(b.Context())
				natstest.Must(b, err)
			}
			b.ReportMetric(spent.Seconds()/measured, "cores")
			b.ReportMetric(float64(stats.Sys-stats.HeapReleased)/(1<<20), "MiB")
		})
	}
}

// BenchmarkShortLivedIDs has 100,000 ids pass through a ring of 8 nodes, each read once
// by three of them. It gives the memory in use after a tenth of them, and after all.
func BenchmarkShortLivedIDs(b *testing.B) {
	const ids, perTick = 100_000, 100
	text := "name: door\nperiod: 1s\ntargets: auto\nforget: 5s\nmodel: {A: 1, Q: 1}\nlinks: ring\nsensors:\n"
	for i := range 8 {
		text += fmt.Sprintf("  - {id: a%d, C: 1, R: 1}\n", i)
	}
	sc := parse(b, text)
	for b.Loop() {
		net := newNetwork(b, sc)
		for id := range ids {
			for _, anchor := range []int{0, 1, 2} {
				net.read(anchor, fmt.Sprint("visitor", id), 0, 1)
			}
			if (id+1)%perTick == 0 {
				net.tick()
			}
			if id+1 == ids/10 || id+1 == ids {
				b.ReportMetric(heapMiB(), fmt.Sprint("MiB-after-", id+1))
			}
		}
		runtime.KeepAlive(net)
	}
}
