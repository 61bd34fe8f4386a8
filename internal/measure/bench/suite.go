package bench

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"time"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Figure is one measurement beside its baseline.
type Figure struct {
	Name         string  `json:"name"`
	Unit         string  `json:"unit"`
	Value        float64 `json:"value"`
	BaselineName string  `json:"baseline_name"`
	Baseline     float64 `json:"baseline"`
	Ratio        float64 `json:"ratio"`
	Note         string  `json:"note,omitempty"`
}

// Suite is a group of measurements. With large set it includes the slow ones.
type Suite struct {
	Name string
	// Long is for one that runs only when it is named, or with large.
	Long bool
	Run  func(ctx context.Context, large bool, report func(Figure)) error
}

// Suites lists all that kalmesh bench measures.
func Suites() []Suite {
	return []Suite{
		{"tick", false, ticks}, {"audit", false, audits}, {"ring", false, rings}, {"network", false, networks},
		{"design", false, designs}, {"start", false, starts},
		{"growth", true, growth}, {"memory", true, memory}, {"grid", true, grids}, {"cluster", true, cluster},
	}
}

var methods = []estimator.Method{estimator.MethodConsensus, estimator.MethodForward}

// aim stands in for a baseline where no other program does the same job.
const aim = "the aim"

func figure(name, unit string, value float64, baselineName string, baseline float64, note string) Figure {
	return Figure{name, unit, value, baselineName, baseline, value / baseline, note}
}

func ticks(ctx context.Context, _ bool, report func(Figure)) error {
	const batches, calls, plainName = 250, 200, "plain gonum Kalman filter"
	plain, _, err := perCall(batches, calls, NewPlainKalman().Tick)
	if err != nil {
		return err
	}
	baselineName, baseline := plainName, plain
	for _, nodes := range []int{10, 1000} {
		ticker, err := NewTicker(nodes)
		if err != nil {
			return err
		}
		each, allocations, err := perCall(batches, calls, ticker.Tick)
		if err != nil {
			return err
		}
		name := fmt.Sprintf("node tick, %d nodes", nodes)
		report(figure(name, "µs", each, baselineName, baseline, fmt.Sprintf("%.0f allocations", allocations)))
		baselineName, baseline = name, each
	}
	ranging, err := anchors()
	if err != nil {
		return err
	}
	for i, sc := range []*scenario.Scenario{forwardingTrack9(), ranging} {
		network, err := NewLoopback(sc)
		if err != nil {
			return err
		}
		each, allocations, err := perCall(batches, calls/10, network.Tick)
		if err != nil {
			return err
		}
		nodes, name := float64(len(network.stations)), []string{"forwarding tick, track9", "nonlinear tick, 8 anchors"}[i]
		report(figure(name, "µs", each/nodes, plainName, plain, fmt.Sprintf("%.0f allocations in %d ticks of all nodes", allocations*batches*calls/10, batches*calls/10)))
	}
	return ctx.Err()
}

func forwardingTrack9() *scenario.Scenario {
	return newScenario(netgen.Grid(3, 3), estimator.MethodForward)
}

// memory compares what a forwarding network keeps early and late in a long run.
func memory(ctx context.Context, _ bool, report func(Figure)) error {
	const early, late = 10_000, 1_000_000
	before := liveBytes()
	network, err := NewLoopback(forwardingTrack9())
	var kept []float64
	for _, end := range []int64{early, late} {
		for err == nil && network.tick < end {
			err = cmp.Or(ctx.Err(), network.Tick())
		}
		kept = append(kept, (liveBytes()-before)/1024)
	}
	if err != nil {
		return err
	}
	note := fmt.Sprintf("track9, forwarding; every node ok: %v", network.Steady(string(estimator.MethodForward)))
	report(figure("memory after 1,000,000 ticks", "KiB", kept[1], "after 10,000", kept[0], note))
	return nil
}

// LockSteps are the networks measured, each with about the same number of messages.
func LockSteps() []LockStep {
	var all []LockStep
	for _, method := range methods {
		for _, tcp := range []bool{true, false} {
			for _, nodes := range []int{4, 16, 64} {
				l := LockStep{Nodes: nodes, Method: method, TCP: tcp, Ticks: int64(3200 / nodes)}
				if !tcp && method == estimator.MethodConsensus {
					l.Ticks *= 3 // it is so much faster
				}
				all = append(all, l)
			}
		}
	}
	return all
}

func (l LockStep) String() string {
	method, connection := "lock-step", "in-process"
	if l.Method == estimator.MethodForward {
		method = "forwarding"
	}
	if l.TCP {
		connection = "TCP"
	}
	return fmt.Sprintf("%s, %d nodes, %s", method, l.Nodes, connection)
}

func networks(ctx context.Context, _ bool, report func(Figure)) error {
	for _, l := range LockSteps() {
		runs := 5
		if l.Method == estimator.MethodForward {
			runs = 3
		}
		ours, bare, err := l.Rates(ctx, runs)
		if err != nil {
			return err
		}
		median, p99, err := l.Delays(ctx)
		if err != nil {
			return err
		}
		note := fmt.Sprintf("%.0f µs of CPU a tick against %.0f; reading to estimate: median %v, 99%% %v",
			ours.CPU, bare.CPU, median.Round(time.Microsecond), p99.Round(time.Microsecond))
		report(figure(l.String(), "ticks/s", ours.Ticks, "bare NATS", bare.Ticks, note))
	}
	return nil
}

func designs(ctx context.Context, large bool, report func(Figure)) error {
	seconds, err := cpuOf(func() error { return Design(motes(50, 52), true) })
	if err != nil {
		return err
	}
	report(figure("design, 50 states on 52 nodes", "s of CPU", seconds, aim, 5, "with the readouts for lossy links"))
	for _, size := range [][2]int{{10, 10}, {40, 25}} {
		net, start, cpu := netgen.Grid(size[0], size[1]), time.Now(), cpuTime()
		if err := cmp.Or(ctx.Err(), Eigendecompose(net)); err != nil {
			return err
		}
		baseline, baselineCPU := time.Since(start), cpuTime()-cpu
		seconds, err := cpuOf(func() error { return Design(net, false) })
		if err != nil {
			return err
		}
		report(figure(fmt.Sprintf("design, %d nodes", len(net.Sensors)), "s", (time.Since(start) - baseline).Seconds(),
			"Laplacian's eigendecomposition", baseline.Seconds(), fmt.Sprintf("%.2g s of CPU against %.2g", seconds, baselineCPU.Seconds())))
		if !large {
			break
		}
	}
	return ctx.Err()
}

// starts times short runs from nothing, as kalmesh run makes them.
func starts(ctx context.Context, _ bool, report func(Figure)) error {
	for _, c := range []struct {
		name  string
		net   estimator.Network
		ticks int64
		aim   float64
	}{
		{"20 ticks, 80 states on 80 nodes", shape{80, 80, 1, 2}.network(), 20, 5},
		{"20 ticks, 15 sensors of 400 rows", shape{4, 15, 400, 2}.network(), 20, 5},
		{"58 ticks, 52 motes", motes(52, 52), 58, 3},
	} {
		seconds, cpu, err := timeRun(ctx, newScenario(c.net, estimator.MethodAuto), c.ticks)
		if err != nil {
			return err
		}
		report(figure(c.name, "s", seconds, aim, c.aim, fmt.Sprintf("%.2g s of CPU", cpu)))
	}
	const lasts = 60 // seconds of the plant's time
	ranging, err := anchors()
	if err != nil {
		return err
	}
	seconds, cpu, err := timeRun(ctx, ranging, lasts*anchorsPerSecond)
	if err == nil {
		report(figure("a minute of 8 anchors at 50 Hz", "s", seconds, "real time", lasts, fmt.Sprintf("%.2g s of CPU", cpu)))
	}
	return err
}

func timeRun(ctx context.Context, sc *scenario.Scenario, ticks int64) (seconds, cpu float64, err error) {
	runtime.GC()
	start := time.Now()
	cpu, err = cpuOf(func() error { return runFrames(ctx, sc, ticks, func(*actor.Frame) {}) })
	return time.Since(start).Seconds(), cpu, err
}
