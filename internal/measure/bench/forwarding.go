package bench

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"runtime/debug"

	"github.com/kalmesh/kalmesh/internal/live/inprocess"
	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/study/capacity"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// audits measures what the audit adds to a forwarding tick on track9. Its work comes in
// bursts, so these are means over a long run, with the start of each fault in it.
func audits(ctx context.Context, _ bool, report func(Figure)) error {
	const ticks, faultLasts = 4000, 1000
	textbook := forwardingTrack9()
	textbook.NoAudit = true
	plain, _, plainErr := meanTick(textbook, ticks, nil)
	healthy, _, err := meanTick(forwardingTrack9(), ticks, nil)
	if err = cmp.Or(err, plainErr); err != nil {
		return err
	}
	report(figure("audited tick, healthy sensors", "µs", healthy, "audit: false", plain, ""))
	for _, fault := range []struct {
		kind  string
		spoil func(y float64, age int64) float64 // the noise has a standard deviation of about 1
	}{
		{"stuck", func(float64, int64) float64 { return 1 }},
		{"offset", func(y float64, _ int64) float64 { return y + 6 }},
		{"drifting", func(y float64, age int64) float64 { return y + 0.02*float64(age) }},
		{"noisy", func(y float64, age int64) float64 { return y + 10*math.Sin(float64(age*age)) }},
	} {
		// The fault is there for all but the last tenth of each stretch.
		each, named, err := meanTick(forwardingTrack9(), ticks, func(tick int64, y []float64) {
			if age := tick % faultLasts; age < faultLasts*9/10 {
				y[0] = fault.spoil(y[0], age)
			}
		})
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		report(figure("audited tick, one sensor "+fault.kind, "µs", each, "healthy sensors", healthy, fmt.Sprintf("it is named on %.0f%% of the ticks", 100*named)))
	}
	return nil
}

// meanTick is a node's CPU time per tick in microseconds, and the share of ticks on which
// the first node names a sensor.
func meanTick(sc *scenario.Scenario, ticks int, spoil func(tick int64, y []float64)) (microseconds, named float64, err error) {
	network, err := NewLoopback(sc)
	if err != nil {
		return 0, 0, err
	}
	network.spoil = spoil
	seconds, err := cpuOf(func() error {
		for range ticks {
			if err := network.Tick(); err != nil {
				return err
			}
			named += float64(min(len(network.stations[0].Estimate.Faulty), 1))
		}
		return nil
	})
	return seconds * 1e6 / float64(ticks*len(network.stations)), named / float64(ticks), err
}

// rings measures forwarding where it is hardest: both the readings and their delays grow
// with the number of nodes.
func rings(ctx context.Context, _ bool, report func(Figure)) error {
	const small, large, ticks = 8, 80, 200
	const settled = 420 // the audit checks the given noise twice in the ticks before, and then seldom
	ring := func(nodes int, method estimator.Method) *scenario.Scenario {
		return newScenario(shape{usual.states, nodes, usual.rowsEach, usual.linksEach}.network(), method)
	}
	base, _, baseErr := meanTick(ring(small, estimator.MethodForward), 20*ticks, nil)
	grown, _, err := meanTick(ring(large, estimator.MethodForward), ticks, nil)
	if err = cmp.Or(err, baseErr, ctx.Err()); err != nil {
		return err
	}
	report(figure("forwarding tick, ring of 80", "µs", grown, "a ring of 8", base, "per node, with no broker"))
	var cpu [2]float64
	for i, method := range methods {
		var watch stopwatch
		if err := runFrames(ctx, ring(large, method), settled+ticks, func(f *actor.Frame) {
			switch f.Tick {
			case settled:
				watch = newStopwatch()
			case settled + ticks:
				cpu[i] = watch.rate(ticks).CPU
			}
		}); err != nil {
			return err
		}
	}
	report(figure("run --method forward, ring of 80", "µs of CPU a tick", cpu[1], "consensus", cpu[0], "all actors and the broker"))
	return nil
}

// grids runs a large network whose readings are irregular, with the method left to `auto`.
func grids(ctx context.Context, _ bool, report func(Figure)) error {
	const ticks = 260 // twice the window
	net := netgen.Grid(15, 20)
	for i := range net.Sensors {
		net.Sensors[i].Dropout = 0.2
	}
	sc := newScenario(net, estimator.MethodAuto)
	debug.FreeOSMemory()
	defer capacity.SpareMemory(sc)()
	var peak, forwarding, ok float64
	watch := newStopwatch()
	err := runFrames(ctx, sc, ticks, func(f *actor.Frame) {
		peak, forwarding, ok = max(peak, heldBytes()), 0, 0
		for _, node := range f.Nodes {
			if node.Estimate != nil && node.Estimate.Method == string(estimator.MethodForward) {
				forwarding++
			}
			if node.Estimate != nil && node.Estimate.Status == wire.OK {
				ok++
			}
		}
	})
	if err == nil {
		note := fmt.Sprintf("%.0f nodes forward and %.0f are ok; %.0f ms of CPU a tick", forwarding, ok, watch.rate(ticks).CPU/1000)
		report(figure("peak memory, grid of 300 with 20% dropout", "MiB", peak/mebibyte, aim, 1024, note))
	}
	return err
}

// runFrames runs a network in lock-step, as kalmesh run does.
func runFrames(ctx context.Context, sc *scenario.Scenario, ticks int64, onFrame func(*actor.Frame)) error {
	shared, err := actor.Share(sc)
	if err != nil {
		return err
	}
	return withBroker(func(b *broker.Broker) error {
		return runNetwork(ctx, inprocess.Config{
			Plant: actor.PlantConfig{Scenario: sc, Ticks: ticks}, Shared: shared, Broker: b,
			OnFrame: func(f *actor.Frame) error { onFrame(f); return nil },
		})
	})
}
