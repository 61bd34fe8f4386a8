package actor_test

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/natstest"
	"github.com/kalmesh/kalmesh/internal/streamtest"
	"github.com/kalmesh/kalmesh/pkg/actor"
)

// inBothModes runs a test in lock-step and in real time.
func inBothModes(t *testing.T, text string, test func(*testing.T, *network)) {
	t.Parallel()
	for _, period := range []string{"0", "20ms"} {
		t.Run("period "+period, func(t *testing.T) {
			t.Parallel()
			test(t, newNetwork(t, text, period))
		})
	}
}

func TestNodesFollowAPlantThatRestarts(t *testing.T) {
	inBothModes(t, lab, func(t *testing.T, n *network) {
		n.startSensors()
		o := n.startObserver()
		natstest.Must(t, n.startPlant(actor.PlantConfig{Seed: 1, Ticks: 30}).wait(t))
		n.startPlant(actor.PlantConfig{Seed: 2})
		natstest.Await(t, "the second run", func() bool { return n.Runs() == 2 })
		if n.AwaitKalman(n.Network); n.Period == 0 {
			n.wantKalman(40)
		}
		o.log.Await(t, "a new run begins")
	})
}

// With enough rounds every node has the Kalman estimate, and with one none has.
func TestSeveralRounds(t *testing.T) {
	const near, ticks = 1e-3, 10
	// streak counts the ticks in a row, up to the last, on which all nodes were near.
	streak := func(n *network, last int64) (count int) {
		filter := streamtest.NewKalman(n.Network)
		for k := int64(1); k <= last; k++ {
			want := n.Step(filter, k)
			if count++; slices.ContainsFunc(n.ids, func(id string) bool {
				e := n.Estimate(id, k)
				return e == nil || floats.Distance(e.X, want, 2) > near
			}) {
				count = 0
			}
		}
		return count
	}
	for _, c := range []struct{ rounds, period string }{{"1", "0"}, {"12", "0"}, {"12", "100ms"}} {
		t.Run(c.rounds+" at period "+c.period, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, lab+"estimator: {rounds: "+c.rounds+"}\n", c.period)
			n.startSensors()
			n.startObserver()
			if n.Period > 0 {
				n.startPlant(actor.PlantConfig{})
				natstest.Await(t, "the nodes to agree", func() bool {
					last := n.Now() + 1
					n.Await(last, n.ids...)
					return streak(n, last) >= ticks/2
				})
				return
			}
			n.startPlant(actor.PlantConfig{Ticks: ticks})
			n.wantKalman(ticks)
			if got, want := streak(n, ticks), map[string]int{"1": 0, "12": ticks}[c.rounds]; got != want {
				t.Errorf("the nodes had the Kalman estimate on the last %d ticks, want %d", got, want)
			}
		})
	}
}

func TestSensorsDoNotNoticeTheObserver(t *testing.T) {
	inBothModes(t, lab, func(t *testing.T, n *network) {
		n.startSensors()
		o, plant := n.startObserver(), n.startPlant(actor.PlantConfig{})
		for range 3 {
			o.await(t, n.Now()+5, "abcd")
			o.stop()
			n.Await(n.Now()+10, n.ids...)
			o = n.startObserver()
		}
		events := o.await(t, n.Now()+10, "abcd")
		filter, k := streamtest.NewKalman(n.Network), int64(0)
		natstest.Await(t, "the observer to have the Kalman estimate again", func() bool {
			for k < n.Now()-5 {
				if k++; streamtest.Near(n.Central(k), n.Step(filter, k)) && k > n.Now()-10 {
					return true
				}
			}
			return false
		})
		if n.Period > 0 {
			return // a busy machine can lose messages by itself
		}
		n.wantKalman(k)
		if len(events) > 0 || strings.Contains(plant.log.String(), "do not answer") {
			t.Errorf("the observer saw %q, and the plant logged %s", events, &plant.log)
		}
	})
}

func TestTheObserverLogsEachChangeOnce(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, lab, "0")
	n.startSensors()
	o := n.startObserver()
	n.startPlant(actor.PlantConfig{})
	o.await(t, 5, "abcd")
	var want []string
	for range 3 {
		n.sensors["d"].stop()
		o.await(t, n.AwaitOK("a", "b", "c"), "abc")
		n.sensors["d"] = n.startSensor(n.sensorConfig("d"))
		o.await(t, n.AwaitOK(n.ids...), "abcd")
		want = append(want, "d left", "d joined")
	}
	if got := o.await(t, 0, "abcd"); !slices.Equal(got, want) {
		t.Errorf("the events are %q, want %q", got, want)
	}
	o.log.Await(t, "has 3 nodes")
	if lines := strings.Count(o.log.String(), " d left tick="); lines != 3 {
		t.Errorf("%d lines say that d left, want 3", lines)
	}
}

func TestTheObserverSeesANodeGoSilent(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, lab, "20ms")
	n.startSensors()
	o := n.startObserver()
	n.startPlant(actor.PlantConfig{})
	o.await(t, 5, "abcd")
	n.sensors["d"].conn.Close()
	if err := n.sensors["d"].wait(t); !errors.Is(err, nats.ErrConnectionClosed) {
		t.Errorf("got %v", err)
	}
	o.log.Await(t, "d went silent")
	n.startSensor(n.sensorConfig("d"))
	o.log.Await(t, "d joined")
}

func TestASensorThatPanicsComesBack(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, lab, "20ms")
	var once atomic.Bool
	config := n.sensorConfig("c")
	config.Drop = func(_ string, tick int64, _ int) bool {
		if tick >= 10 && !once.Swap(true) {
			panic("on purpose")
		}
		return false
	}
	n.sensors["c"] = n.startSensor(config)
	n.startSensors()
	n.startObserver()
	n.startPlant(actor.PlantConfig{})
	n.sensors["c"].log.Await(t, `restarting after a panic cause="on purpose"`)
	natstest.Await(t, "a new formation", func() bool { return n.Latest("c").Epoch > 0 })
	n.AwaitKalman(n.Network)
}

func TestAnErrorFromOnFrameIsFinal(t *testing.T) {
	t.Parallel()
	n, failure, calls := newNetwork(t, lab, "0"), errors.New("the disk is full"), 0
	n.startSensors()
	o := n.startObserver(func(*actor.Frame) error { calls++; return failure })
	n.startPlant(actor.PlantConfig{})
	if err := o.wait(t); !errors.Is(err, failure) || calls != 1 {
		t.Errorf("got %v after %d frames", err, calls)
	}
	n.wantKalman(20)
}
