package payload_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

const yard = `
name: yard
period: 1s
model: {A: 1, B: [[1, 1, 1]], Q: 1}
inputs:
  - {name: speed, source: {topic: robot 1/odom, field: v}}
  - {name: heater}
  - {name: step, sum: true, source: {topic: robot 1/odom, field: ds, time: at}}
sensors:
  - {id: any, C: 1, R: 0.04, source: {topic: rtl/events, field: temperature_C}}
  - {id: shed, C: 1, R: 0.04, source: {topic: rtl/events, field: temperature_C, where: {channel: 2, model: "01"}}}
  - {id: loft, C: 1, R: 1, source: {topic: z2m/Loft Sensor, field: air.temperature, time: at}}
  - {id: gps, C: [[1], [1]], R: 4, reported: {sd: accuracy}, source: {topic: gps, field: [x, y]}}
  - {id: own, C: 1, R: 4, reported: {var: fix.spread}}
links: path
`

const tags = `
name: tags
period: 1s
targets: auto
model: {A: 1, Q: 1}
sensors:
  - {id: hall, C: 1, R: 1, source: {topic: "esp/{target}/hall", field: distance}}
  - {id: door, C: 1, R: 1, source: {topic: door, field: distance, target: tag.id}}
  - {id: gate, C: 1, R: 1, source: {topic: gate, field: distance}}
links: path
`

// client is a router for every sensor and input, as an MQTT client has.
type client struct {
	*payload.Router
	got []string
	log bytes.Buffer
}

func newClient(t *testing.T, text string) *client {
	t.Helper()
	sc, err := scenario.Parse([]byte(text), "test.yaml")
	if err != nil {
		t.Fatal(err)
	}
	c := &client{}
	c.Router = payload.NewRouter(sc, wire.All, func(_ time.Time, id string, m *wire.Measurement) error {
		text := fmt.Sprint(id, m.Y)
		if len(m.Var) > 0 {
			text += fmt.Sprint("±", m.Var)
		}
		c.got = append(c.got, text+m.Target)
		return nil
	})
	c.FollowInputs(func(_ time.Time, m *wire.Input) error {
		c.got = append(c.got, fmt.Sprint("u", m.U))
		return nil
	})
	c.Log = slog.New(slog.NewTextHandler(&c.log, nil))
	return c
}

func (c *client) route(msg payload.Message) string {
	c.got = nil
	if err := c.Route(noon, msg); err != nil {
		return "error: " + err.Error()
	}
	return strings.ReplaceAll(strings.Join(c.got, ", "), " [", "[")
}

func (c *client) send(topic, body string) string {
	return c.route(payload.Message{Topic: topic, Data: []byte(body)})
}

func packed(fields map[string]any) string {
	data, _ := msgpack.Marshal(fields) // plain values cannot fail
	return string(data)
}

func TestSourcesByTopic(t *testing.T) {
	for _, c := range [][4]string{
		{yard, "rtl/events", `{"model":"01","channel":2.0,"temperature_C":3}`, "any[3], shed[3]"},
		{yard, "rtl/events", `{"model":"01","channel":"2","temperature_C":3}`, "any[3], shed[3]"},
		{yard, "rtl/events", `{"model":"1","channel":2,"temperature_C":3}`, "any[3]"},
		{yard, "rtl/events", `{"model":"01","channel":1,"temperature_C":21}`, "any[21]"},
		{yard, "rtl/events", `{"temperature_C":21}`, "any[21]"},
		{yard, "z2m/Loft Sensor", `{"air":{"temperature":9}}`, "loft[9]"},
		{yard, "z2m/Loft Sensor", packed(map[string]any{"air": map[string]any{"temperature": 9.5}, "at": noon}), "loft[9.5]"},
		{yard, "z2m/Loft", `{"air":{"temperature":9}}`, ""},
		{yard, "gps", `{"x":1,"y":2,"accuracy":3}`, "gps[1 2]±[9 9]"},
		{yard, "gps", `{"x":1,"y":2,"accuracy":-1}`, "gps[1 2]"},
		{yard, "gps", `{"x":1,"y":2,"accuracy":"poor"}`, "gps[1 2]"},
		{yard, "gps", `{"x":1,"y":2}`, "gps[1 2]"},
		{yard, "kalmesh/yard/measurement/gps", `{"y":[1,2],"var":[5,null]}`, "gps[1 2]±[5 0]"},
		{yard, "kalmesh/yard/measurement/own", packed(map[string]any{"y": 1, "fix": map[string]any{"spread": 7}}), "own[1]±[7]"},
		{yard, "kalmesh/yard/measurement/a.b", "1", ""},
		{yard, "robot 1/odom", `{"v":2,"ds":0.5}`, "u[2 NaN NaN], u[NaN NaN 0.5]"},
		{yard, "robot 1/odom", `{"v":"fast"}`, `error: for the input speed: the field v: "fast" is not a number`},
		{yard, "kalmesh/yard/input", `4`, "u[NaN 4 NaN]"},
		{yard, "kalmesh/yard/input", `[1, null, 3]`, "u[1 NaN 3]"},
		{tags, "esp/phone: Al.ice/hall", `{"distance":2}`, "hall[2]phone: Al.ice"},
		{tags, "esp/a/b/hall", `{"distance":2}`, ""},
		{tags, "esp/" + strings.Repeat("x", 129) + "/hall", `{"distance":2}`, "error: for hall: the target's id is longer than 128 bytes"},
		{tags, "door", `{"distance":2,"tag":{"id":17}}`, "door[2]17"},
		{tags, "door", `{"distance":2}`, "error: for door: it has no target in the field tag.id"},
		{tags, "gate", `{"distance":2,"target":"cat"}`, "gate[2]cat"},
	} {
		if got := newClient(t, c[0]).send(c[1], c[2]); got != c[3] {
			t.Errorf("%q on %s gave %q, want %q", c[2], c[1], got, c[3])
		}
	}
}

func TestWhatToSubscribeTo(t *testing.T) {
	c, targets := newClient(t, yard), newClient(t, tags)
	for got, want := range map[string]string{
		fmt.Sprint(c.Topics()):   "[gps kalmesh/yard/input kalmesh/yard/measurement/+ robot 1/odom rtl/events z2m/Loft Sensor]",
		fmt.Sprint(c.Subjects()): "[gps kalmesh.yard.input kalmesh.yard.measurement.* rtl.events]",
		targets.Topics()[1]:      "esp/+/hall",
		targets.route(payload.Message{Subscription: targets.Subjects()[1], Subject: "esp.a//b.hall", Data: []byte(`{"distance":2}`)}): "hall[2]a.b",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestARetainedMessageNeedsATimeUnlessItIsASetting(t *testing.T) {
	for _, c := range [][3]string{
		{"z2m/Loft Sensor", `{"air":{"temperature":9}}`, ""},
		{"z2m/Loft Sensor", `{"air":{"temperature":9},"at":"2026-10-25T11:59:00Z"}`, "loft[9]"},
		{"kalmesh/yard/measurement/own", "1", ""},
		{"robot 1/odom", `{"v":2,"ds":0.5}`, "u[2 NaN NaN]"},
	} {
		if got := newClient(t, yard).route(payload.Message{Topic: c[0], Data: []byte(c[1]), Retained: true}); got != c[2] {
			t.Errorf("%s on %s gave %q, want %q", c[1], c[0], got, c[2])
		}
	}
}

func TestDevicesThatShareATopicGetOneWarning(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	level := 20.0
	for name, c := range map[string]struct {
		message func(i int) (extra string, value float64)
		warning string
	}{
		"in turn": {func(i int) (string, float64) { return fmt.Sprint(`"channel":`, i%2+1), float64(21 - 18*(i%2)) }, `the field \"channel\"`},
		"three at random, by a nested id": {func(int) (string, float64) {
			n := random.IntN(3)
			return fmt.Sprintf(`"info":{"devEui":"e%d"}`, n), float64(5 * n)
		}, `the field \"info.devEui\"`},
		"with no name":               {func(i int) (string, float64) { return `"a":1`, float64(21 - 18*(i%2)) }, "alternate"},
		"one that counts its frames": {func(i int) (string, float64) { level += random.NormFloat64(); return fmt.Sprint(`"id":`, i), level }, ""},
		"one that switches":          {func(i int) (string, float64) { return fmt.Sprint(`"state":`, i/3%2), float64(100 * (i / 3 % 2)) }, ""},
		"two that agree":             {func(i int) (string, float64) { return fmt.Sprint(`"channel":`, i%2), 21 }, ""},
	} {
		router := newClient(t, yard)
		for i := range 300 {
			extra, value := c.message(i)
			router.send("rtl/events", fmt.Sprintf(`{%s,"temperature_C":%g}`, extra, value+0.2*random.NormFloat64()))
		}
		if log := router.log.String(); strings.Count(log, "share a topic") != min(len(c.warning), 1) || !strings.Contains(log, c.warning) {
			t.Errorf("%s: the log is %q", name, log)
		}
	}
}

func TestPublishersThatPadWithZerosGetOneWarning(t *testing.T) {
	for pair, warnings := range map[[2]string]int{{"[1,0,0]", "[0,2,0]"}: 1, {"[1,null,0]", "[null,2,0]"}: 0, {"[1,0,0]", "[0,0,0]"}: 0, {"[1,2,0]", "[2,1,0]"}: 0} {
		c := newClient(t, yard)
		for i := range 40 {
			c.send("kalmesh/yard/input", pair[i%2])
		}
		if got := strings.Count(c.log.String(), "two publishers"); got != warnings {
			t.Errorf("%v gave %d warnings", pair, got)
		}
	}
}

func TestHintsNameNestedFields(t *testing.T) {
	c := newClient(t, yard)
	c.send("z2m/Loft Sensor", `{"Time":1,"air":{"Temp":9,"list":[1]}}`)
	c.send("rtl/events", `{"channel":1,"model":"01"}`)
	for id, want := range map[string]string{
		"loft": `it has no field air.temperature; it has "air.Temp", "air.list.0", "Time"`,
		"shed": `it does not meet where: channel is "1", not "2"`,
	} {
		if got := c.Follow(id).Trouble; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestEachListedFieldIsFoundByItsPath(t *testing.T) {
	for body, count := range map[string]int{
		`{"a":{"PM2.5":1,"b":[2,{"c":"x"}]},"d":null,"e":{}}`: 4, packed(map[string]any{"a": []any{1, true}}): 2,
		"[" + strings.Repeat("1,", 2000) + "1]": 512, strings.Repeat("[", 100) + strings.Repeat("]", 100): 0,
	} {
		doc := payload.NewDocument([]byte(body))
		fields, err := doc.Fields()
		if err != nil || len(fields) != count {
			t.Errorf("%.40q has %d fields, %v", body, len(fields), err)
		}
		for _, field := range fields {
			if found, _ := doc.Find(field.Path); !bytes.Equal(found, field.Value) {
				t.Errorf("%s is listed as %s, and found as %s", field.Path, field.Value, found)
			}
		}
	}
}
