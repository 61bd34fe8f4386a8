package actor_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// badMessages has, by subject, messages for tick k that must be refused. The
// good Δ is one that the test has overheard from b.
func badMessages(on wire.Subjects, k int64, good peer.Delta) map[string][][]byte {
	var codec peer.Codec
	encode := func(d peer.Delta) []byte { return slices.Clone(codec.EncodeDelta(&d)) }
	good.Tick = k
	long, otherVersion := good, encode(good)
	long.Values = slices.Concat(good.Values, []float64{1})
	otherVersion[1]++
	garbage := [][]byte{nil, []byte("nonsense"), {0xdd, 0xff, 0xff, 0xff, 0xff}, bytes.Repeat([]byte{0x91}, 5000)}
	return map[string][][]byte{
		on.Hello("a"): garbage,
		on.Delta("b"): append(slices.Clone(garbage), encode(long), otherVersion, encode(good)[:10], append(encode(good), 0)),
		on.Measurement("a"): append(slices.Clone(garbage),
			fmt.Appendf(nil, `{"k": %d, "y": [1, 2]}`, k), fmt.Appendf(nil, `{"k": %d, "y": "warm"}`, k), []byte(`{"k": -3, "y": 1}`),
			fmt.Appendf(nil, `{"k": %d, "y": 1, "note": %q}`, k, strings.Repeat("x", 70_000))),
	}
}

func TestBadMessagesAreCountedAndChangeNothing(t *testing.T) {
	t.Parallel()
	d := newDevices(t, lab, "1m")
	d.wantExact(1, nil)
	overheard, err := d.conn.SubscribeSync(d.subjects.Delta("b"))
	natstest.Must(t, err)
	d.wantExact(1, nil)
	var good peer.Delta
	for len(good.Values) == 0 {
		msg, err := overheard.NextMsg(natstest.Patience)
		natstest.Must(t, err)
		_, err = new(peer.Codec).Decode(msg.Data, &good)
		natstest.Must(t, err)
	}
	natstest.Must(t, overheard.Unsubscribe())

	var sent uint64
	d.wantExact(20, func(k int64) {
		for subject, messages := range badMessages(d.subjects, k, good) {
			for _, data := range messages {
				d.publish(subject, data)
				sent++
			}
		}
		d.sendTick("a", k)
	})
	a := d.sensors["a"]
	if got := a.Stats().Refused; got != sent {
		t.Errorf("%d of %d messages were refused", got, sent)
	}
	// Three lines in 10 s, and the test is over within Patience.
	if lines := strings.Count(a.log.String(), "dropped a message"); lines < 3 || lines > 9 {
		t.Errorf("%d lines were logged", lines)
	}
}

func TestTheObserverAndThePlantRefuseBadMessages(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, lab, "0")
	n.startSensors()
	o, plant := n.startObserver(), n.startPlant(actor.PlantConfig{})
	n.Await(5, n.ids...)
	subjects := []string{n.subjects.Truth(), n.subjects.Input(), n.subjects.Estimate("z"), n.subjects.Report("a"), n.subjects.Hello("observer")}
	for _, subject := range subjects {
		n.publish(subject, []byte("nonsense"))
	}
	one := []float64{1}
	n.publish(n.subjects.Estimate("z"), new(wire.Encoder).Estimate(&wire.Estimate{K: n.Now(), X: one, Var: one, Raw: one}))
	natstest.Await(t, "the refusals", func() bool { return o.Refused() == uint64(len(subjects)+1) })
	plant.log.Await(t, "dropped a message")
	last := n.Now() + 10
	n.wantKalman(last)
	if events := o.await(t, last, "abcd"); len(events) > 0 {
		t.Errorf("the observer saw %q", events)
	}
}

func TestADuplicateIDStopsTheNewcomerAlone(t *testing.T) {
	t.Parallel()
	d := newDevices(t, lab, "1m")
	d.wantExact(5, nil)
	if err := d.startSensor(d.sensorConfig("b")).wait(t); !errors.Is(err, actor.ErrDuplicateID) {
		t.Errorf("got %v", err)
	}
	d.sensors["b"].log.Await(t, "a second process")
	d.wantExact(20, nil)
}

func TestOfTwoThatStartTogetherOneStays(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, lab, "0")
	first, second := n.startSensor(n.sensorConfig("b")), n.startSensor(n.sensorConfig("b"))
	stays, goes := first, second
	select {
	case <-first.done:
		stays, goes = second, first
	case <-second.done:
	}
	if !errors.Is(goes.err, actor.ErrDuplicateID) {
		t.Errorf("got %v", goes.err)
	}
	n.sensors["b"] = stays
	n.startSensors()
	n.startObserver()
	n.startPlant(actor.PlantConfig{Ticks: 20})
	n.wantKalman(20)
}

func TestANodeWithAnotherModelSaysSoAndDisturbsNobody(t *testing.T) {
	t.Parallel()
	d := newDevices(t, lab, "1m")
	other := parse(t, strings.Replace(lab, "Q: 1", "Q: 2", 1), "1m")
	own, err := other.Newcomer("z", "1,0", "1")
	natstest.Must(t, err)
	z := d.startSensor(actor.SensorConfig{Scenario: other, Sensor: own, Neighbors: []string{"a"}})
	d.sensors["a"].log.Await(t, "z asks for a link, but "+mesh.ErrOtherModel.Error())
	d.wantExact(20, func(k int64) { d.sendTick("a", k); d.sendTick("z", k) })
	d.sensors["a"].log.Await(t, "z runs another model: the files differ in Q")
	z.log.Await(t, mesh.ErrOtherModel.Error())
	z.log.Await(t, "a runs another model: the files differ in Q")
	d.Await(20, "z")
	if e := d.Latest("z"); e.Status != wire.Degraded || !strings.Contains(e.Reason, "another model: the files differ in Q") {
		t.Errorf("z is %s: %s", e.Status, e.Reason)
	}
}
