package bridge

import (
	"encoding/json"
	"fmt"
	"hash/fnv"
	"maps"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/topic"
	"github.com/kalmesh/kalmesh/internal/nats/mqttconn"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// mostTargets limits the targets that get entities, since devices can send any number of ids.
const mostTargets = 100

// homeAssistant announces entities by Home Assistant's MQTT discovery: the central estimate of
// each output, its status, and the health of each sensor. Only receive and the field
// reconnected are safe for concurrent use.
type homeAssistant struct {
	scenario *scenario.Scenario
	prefix   string // of this network's discovery topics
	central  string // the topic of the observer's estimates
	publish  func(mqttconn.Message) bool

	reconnected atomic.Bool // the broker may have lost what it retained
	onBroker    chan string // discovery topics that the broker had retained

	retained map[string]string // by topic, what this connection has published
	targets  map[string]target // by the topic of their estimates; without targets, one named ""
	faults   map[string]string // by sensor id, as the last central estimate had them
	heard    time.Time         // when that came
}

type target struct {
	id    string
	heard time.Time
}

// entity is a discovery message.
type entity struct {
	Name              string   `json:"name"`
	UniqueID          string   `json:"unique_id"`
	StateTopic        string   `json:"state_topic"`
	ValueTemplate     string   `json:"value_template,omitempty"`
	AvailabilityTopic string   `json:"availability_topic"`
	Unit              string   `json:"unit_of_measurement,omitempty"`
	DeviceClass       string   `json:"device_class,omitempty"`
	StateClass        string   `json:"state_class,omitempty"`
	Precision         int      `json:"suggested_display_precision,omitempty"`
	Category          string   `json:"entity_category,omitempty"`
	ExpireAfter       int      `json:"expire_after,omitempty"`
	Device            haDevice `json:"device"`
}

type haDevice struct {
	Name        string   `json:"name"`
	Identifiers []string `json:"identifiers"`
}

func newHomeAssistant(sc *scenario.Scenario, prefix string, publish func(mqttconn.Message) bool) *homeAssistant {
	const mostRetained = 4096 // any more are removed after later connections
	h := &homeAssistant{
		scenario: sc, prefix: prefix + "/sensor/kalmesh_" + sc.Name + "/", central: topic.FromSubject(wire.Subjects(sc.Name).JSON("observer")),
		publish: publish, onBroker: make(chan string, mostRetained),
		retained: map[string]string{}, targets: map[string]target{},
	}
	if sc.Targets == nil {
		h.targets[h.central] = target{}
	}
	return h
}

func (h *homeAssistant) filter() string { return h.prefix + "+/config" }

// receive returns whether a message is one of this network's announcements.
func (h *homeAssistant) receive(m mqttconn.Message) bool {
	ours := strings.HasPrefix(m.Topic, h.prefix)
	if ours && m.Retained {
		select {
		case h.onBroker <- m.Topic:
		default:
		}
	}
	return ours
}

// observe takes the targets and the faults from the central estimates.
func (h *homeAssistant) observe(now time.Time, topic string, data []byte) {
	var estimate struct {
		Target string
		Faulty map[string]string
	}
	if topic != h.central && !strings.HasPrefix(topic, h.central+"/") || json.Unmarshal(data, &estimate) != nil {
		return
	}
	h.faults, h.heard = estimate.Faulty, now
	if _, known := h.targets[topic]; known || len(h.targets) < mostTargets || h.makeRoom(now) {
		h.targets[topic] = target{estimate.Target, now}
	}
}

// makeRoom removes the entities of the target that has been gone longest, if the network has
// forgotten it, and reports whether it did. Entities are not removed sooner, because a phone
// that has left usually comes home again.
func (h *homeAssistant) makeRoom(now time.Time) bool {
	oldest := slices.MinFunc(slices.Collect(maps.Keys(h.targets)), func(a, b string) int { return h.targets[a].heard.Compare(h.targets[b].heard) })
	if h.scenario.Targets == nil || now.Sub(h.targets[oldest].heard) < h.scenario.Targets.Forget {
		return false
	}
	entities := map[string]string{}
	h.addEstimates(entities, oldest, h.targets[oldest].id)
	for topic := range entities {
		h.publish(mqttconn.Message{Topic: topic, Retained: true})
		delete(h.retained, topic)
	}
	delete(h.targets, oldest)
	return true
}

// expiry is how long an estimate counts if no other follows it.
func (h *homeAssistant) expiry() time.Duration { return max(5*h.scenario.Period, 30*time.Second) }

// update publishes whatever has changed. silent tells, for each sensor with a device, whether
// it has stopped.
func (h *homeAssistant) update(now time.Time, silent map[string]bool) {
	if h.reconnected.Swap(false) {
		clear(h.retained)
	}
	wanted := map[string]string{}
	for topic, target := range h.targets {
		h.addEstimates(wanted, topic, target.id)
	}
	for id := range silent {
		topic, health := "kalmesh/"+h.scenario.Name+"/health/"+id, "ok"
		if kind, named := h.faults[id]; silent[id] {
			health = "silent"
		} else if named && now.Sub(h.heard) <= h.expiry() {
			health = kind
		}
		wanted[topic] = health
		h.add(wanted, "health_"+id, entity{Name: id + " health", StateTopic: topic, Category: "diagnostic"})
	}
	// An empty message removes an entity that an earlier scenario had. Targets come
	// and go, so theirs are left alone.
	for len(h.onBroker) > 0 {
		if topic := <-h.onBroker; wanted[topic] == "" && h.scenario.Targets == nil {
			h.publish(mqttconn.Message{Topic: topic, Retained: true})
		}
	}
	for _, topic := range slices.Sorted(maps.Keys(wanted)) {
		if text := wanted[topic]; h.retained[topic] != text && h.publish(mqttconn.Message{Topic: topic, Data: []byte(text), Retained: true}) {
			h.retained[topic] = text
		}
	}
}

func (h *homeAssistant) addEstimates(wanted map[string]string, topic, target string) {
	outputs := h.scenario.Outputs
	if len(outputs) == 0 {
		for _, state := range h.scenario.States {
			outputs = append(outputs, scenario.Output{Name: state})
		}
	}
	label := func(name string) string { return strings.TrimSpace(target + " " + name) }
	expiry := int(math.Ceil(h.expiry().Seconds()))
	for _, output := range outputs {
		e := entity{
			Name: label(output.Name), StateTopic: topic, Unit: output.Unit, StateClass: "measurement", Precision: 2, ExpireAfter: expiry,
			// Go's escapes are Jinja's too, so a name cannot end the string.
			ValueTemplate: fmt.Sprintf("{{ value_json['values'][%+q] }}", output.Name),
		}
		if output.Unit == "°C" || output.Unit == "°F" {
			e.DeviceClass = "temperature"
		}
		h.add(wanted, "output_"+e.Name, e)
	}
	h.add(wanted, label("status"), entity{
		Name: label("status"), StateTopic: topic, ValueTemplate: "{{ value_json['status'] }}", Category: "diagnostic", ExpireAfter: expiry,
	})
}

func (h *homeAssistant) add(wanted map[string]string, key string, e entity) {
	network, object := "kalmesh_"+h.scenario.Name, objectID(key)
	e.UniqueID, e.AvailabilityTopic = network+"_"+object, topic.FromSubject(StatusSubject(wire.Subjects(h.scenario.Name)))
	e.Device = haDevice{Name: "kalmesh " + h.scenario.Name, Identifiers: []string{network}}
	text, _ := json.Marshal(e) // it has only strings and whole numbers
	wanted[h.prefix+object+"/config"] = string(text)
}

// objectID keeps a key that Home Assistant allows in a topic, and hashes any other.
func objectID(key string) string {
	if scenario.CheckID(key) == nil {
		return key
	}
	hash := fnv.New64a()
	hash.Write([]byte(key))
	return fmt.Sprintf("%016x", hash.Sum64())
}
