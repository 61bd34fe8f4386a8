package actor_test

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// overhear keeps the last message on each of the network's subjects.
func (n *network) overhear() (last func() map[string][]byte) {
	var messages sync.Map
	_, err := n.conn.Subscribe("kalmesh."+n.Name+".>", func(msg *nats.Msg) { messages.Store(msg.Subject, msg.Data) })
	natstest.Must(n.t, err)
	natstest.Must(n.t, n.conn.Flush())
	return func() map[string][]byte {
		all := map[string][]byte{}
		messages.Range(func(subject, data any) bool {
			all[subject.(string)] = data.([]byte)
			return true
		})
		return all
	}
}

const home = `
name: home
targets: auto
forget: 2s
json_stream: true
model: {states: [x], A: 1, Q: 0.01, P0: 100}
sensors:
  - {id: hall, C: 1, R: 0.1, source: {topic: "devices/{target}/hall", field: distance}}
  - {id: attic}
  - {id: shed, C: 1, R: 0.1, source: {topic: shed, field: distance, target: tag}}
links: path
`

func TestDevicesWithNoTicksGiveEachTargetItsOwnSubjects(t *testing.T) {
	n := newNetwork(t, home, "50ms")
	overheard := n.overhear()
	n.startSensors()
	var mu sync.Mutex
	var framed []string
	n.startObserver(func(f *actor.Frame) error {
		mu.Lock()
		defer mu.Unlock()
		framed = framed[:0]
		for _, target := range f.Targets {
			if e := target.Estimates[1]; e != nil {
				framed = append(framed, fmt.Sprintf("%s at %.0f and %.0f", target.ID, target.Central.X[0], e.X[0]))
			}
		}
		return nil
	})
	const odd = "Zoë's cat.* >"
	arrived := func(all map[string][]byte, id string, x float64) bool {
		var decoder wire.Decoder
		var e wire.Estimate
		var central wire.State
		var text struct{ Target string }
		return decoder.Estimate(all[wire.WithTarget(n.subjects.Estimate("attic"), id)], &e) == nil && e.Target == id && math.Abs(e.X[0]-x) < 0.1 &&
			decoder.State(all[wire.WithTarget(n.subjects.Central(), id)], &central) == nil && central.Target == id &&
			json.Unmarshal(all[wire.WithTarget(n.subjects.JSON("hall"), id)], &text) == nil && text.Target == id
	}
	natstest.Await(t, "both targets", func() bool {
		n.publish("devices.phone.hall", []byte(`{"distance": 3}`))
		n.publish("shed", fmt.Appendf(nil, `{"tag": %q, "distance": 8}`, odd))
		mu.Lock()
		defer mu.Unlock()
		all := overheard()
		return arrived(all, "phone", 3) && arrived(all, odd, 8) && strings.Join(framed, ", ") == odd+" at 8 and 8, phone at 3 and 3"
	})
	if data := overheard()[n.subjects.Estimate("hall")]; data != nil {
		t.Error("an estimate has no target in its subject")
	}
	if count := n.sensors["attic"].Stats().Targets; count != 2 {
		t.Errorf("the relay has %d targets, want 2", count)
	}
	if device := n.sensors["shed"].Stats().Device; device.Readings == 0 {
		t.Errorf("the device's readings were not counted: %+v", device)
	}
	natstest.Await(t, "both to be forgotten", func() bool { return n.sensors["attic"].Stats().Targets == 0 })
}

func TestANetworkWithoutTargetsIgnoresTheKeyAndKeepsItsSubjects(t *testing.T) {
	n := newNetwork(t, "name: one\nclock: counter\nmodel: {A: 0.9, Q: 1}\nsensors: [{id: a, C: 1, R: 1}]\n", "20ms")
	overheard := n.overhear()
	n.startSensors()
	n.startObserver()
	k := 0
	natstest.Await(t, "estimates", func() bool {
		k++
		n.publish(n.subjects.Measurement("a"), fmt.Appendf(nil, `{"k": %d, "y": [1], "target": "cart"}`, k))
		all := overheard()
		return all[n.subjects.Estimate("a")] != nil && all[n.subjects.Central()] != nil
	})
	for subject, data := range overheard() {
		if strings.Contains(subject, "tick") || !strings.Contains(subject, "measurement") && strings.Contains(subject+string(data), "cart") {
			t.Errorf("%s carries %q", subject, data)
		}
	}
}

func TestTargetsRuleOutAConsensus(t *testing.T) {
	_, err := actor.NewObserver(actor.ObserverConfig{Scenario: parse(t, lab+"targets: auto\nestimator: {method: consensus}\n", "1s")})
	if err == nil || !strings.Contains(err.Error(), "forwards") {
		t.Errorf("the error is %v", err)
	}
}
