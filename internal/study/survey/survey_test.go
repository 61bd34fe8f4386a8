package survey

import (
	"encoding/json"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func captureOf(t *testing.T, log string, filters ...string) *Capture {
	t.Helper()
	c := NewCapture(nil)
	if !HoldsMessages([]byte(log), filters) {
		t.Fatalf("this was taken for a table:\n%s", log)
	}
	if err := c.ReadLog(strings.NewReader(log), filters); err != nil {
		t.Fatal(err)
	}
	return c
}

func written(t *testing.T, c *Capture, options Options) (*Plan, *scenario.Scenario) {
	t.Helper()
	options.Name = "home"
	plan, err := NewPlan(c.Findings(), options)
	if err != nil {
		t.Fatalf("%v\n%s", err, plan.Report())
	}
	file := plan.Scenario("kalmesh run 'a\nperiod: 0'")
	sc, err := scenario.Parse(file, "home.yaml")
	if err != nil {
		t.Fatalf("%v\n%s", err, file)
	}
	return plan, sc
}

// routed is what each of a scenario's sensors reads from the messages.
func routed(t *testing.T, sc *scenario.Scenario, messages []Message) map[string]float64 {
	read := map[string]float64{}
	router := payload.NewRouter(sc, wire.All, func(_ time.Time, id string, m *wire.Measurement) error {
		read[id] = m.Y[0]
		return nil
	})
	for _, m := range messages {
		if err := router.Route(noon, payload.Message{Topic: m.Topic, Data: m.Data}); err != nil {
			t.Error(err)
		}
	}
	return read
}

const house = `zigbee2mqtt/bridge/state {"state":"online","up":1}
zigbee2mqtt/Küche 2 {"battery":97,"voltage":3000,"linkquality":80,"temperature":21.5,"occupancy":true,"update":{"installed_version":3}}
zigbee2mqtt/Küche 2/set {"temperature":30}
zigbee2mqtt/plug {"voltage":230,"power":60,"device_temperature":40,"power_outage_count":3}
tele/hall/SENSOR {"Time":"2026-03-01T12:00:00","DS18B20-1":{"Id":"0316","Temperature":66},"DS18B20-2":{"Temperature":67},"TempUnit":"F"}
tele/hall/STATE {"Heap":25,"POWER":"ON"}
attic/sensor/battery_room_temperature/state 14.5
attic/sensor/wifi_signal/state -67
attic/status online
rtl_433/events {"model":"Acme","channel":1,"temperature_C":21,"rssi":-3}
rtl_433/events {"model":"Acme","channel":2,"temperature_C":3}
application/1/up {"deviceInfo":{"devEui":"0a"},"fCnt":7,"rxInfo":[{"snr":9}],"txInfo":{"frequency":868100000},"object":{"level":1.25}}
kalmesh/home/json/hall {"k":5,"values":{"hall":19}}
`

func TestEachMeasurementBecomesASensorThatReadsIt(t *testing.T) {
	plan, sc := written(t, captureOf(t, house), Options{})
	var messages []Message
	for line := range strings.Lines(house) {
		if m, _ := parseLine([]byte(line), ""); !strings.HasPrefix(m.Topic, "kalmesh") {
			messages = append(messages, m)
		}
	}
	want := map[string]float64{
		"kuche_2_temperature": 21.5, "plug_voltage": 230, "plug_power": 60, "hall_ds18b20_1_temperature": 66, "hall_ds18b20_2_temperature": 67,
		"attic_battery_room_temperature": 14.5, "s_1_temperature_c": 21, "s_2_temperature_c": 3, "application_1_up_level": 1.25,
	}
	if got := routed(t, sc, messages); !maps.Equal(got, want) || len(sc.Network.Sensors) != len(want) {
		t.Errorf("the sensors read %v, want %v", got, want)
	}
	units := map[string]string{}
	for i, output := range sc.Outputs {
		if units[output.Name] = output.Unit; sc.Network.X0[i] != want[output.Name] {
			t.Errorf("%s starts at %v", output.Name, sc.Network.X0[i])
		}
	}
	if units["hall_ds18b20_1_temperature"] != "°F" || units["kuche_2_temperature"] != "°C" || units["attic_battery_room_temperature"] != "" {
		t.Errorf("the units are %v", units)
	}
	if report := plan.Report(); !strings.Contains(report, "linkquality") || !strings.Contains(report, "1 message: kalmesh's own") || len(sc.Auto) != len(want)+1 {
		t.Errorf("%v are auto, and the report is:\n%s", sc.Auto, report)
	}
}

func TestTheUsersChoices(t *testing.T) {
	_, sc := written(t, captureOf(t, house), Options{Same: []string{"Hall=tele/hall/*"}, Keep: Patterns{"battery"}, Skip: Patterns{"PLUG*", "*_c", "level"}})
	if want := []string{"hall", "attic_battery_room_temperature", "kuche_2_battery", "kuche_2_temperature"}; !slices.Equal(sc.States, want) || len(sc.Network.Sensors) != 5 {
		t.Errorf("the states are %v, with %d sensors", sc.States, len(sc.Network.Sensors))
	}
	for same, want := range map[string]string{
		"hall*,cellar": `"cellar" matches none`, "plug_power": "only plug_power", "hall*,kuche*": "different units", "plug_power,attic*": "different quantities",
		"hall* *_1_*,*_2_temperature_c": "different units", "hall* hall*": "earlier --same",
	} {
		if _, err := NewPlan(captureOf(t, house).Findings(), Options{Same: strings.Fields(same)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("--same %s: got %v, want %q", same, err, want)
		}
	}
}

func TestRatesAndClocks(t *testing.T) {
	c := NewCapture(nil)
	c.Add(Message{Topic: "gone", Data: []byte("5"), Retained: true})
	for second := range 3000 {
		at := noon.Add(time.Duration(second) * time.Second)
		every := func(interval int, topic, format string, value int64) {
			if second%interval == 0 {
				c.Add(Message{Topic: topic, Data: fmt.Appendf(nil, format, value), At: at})
			}
		}
		every(1, "numbered", `{"v":1,"id":%d}`, int64(second))
		every(30, "right", `{"v":1,"ts":%d}`, at.UnixMilli())
		every(31, "slow", `{"v":1,"ts":%d}`, at.Unix()-600)
		every(300, "unset", `{"v":1,"ts":%d}`, int64(second))
	}
	plan, sc := written(t, c, Options{Skip: Patterns{"ts"}})
	for i, want := range []time.Duration{time.Second, 30 * time.Second, 31 * time.Second, 300 * time.Second} {
		if s := plan.sensors()[i]; (s.Interval-want).Abs() > want/20 || (sc.Sources[s.ID].Time != "") != (s.ID == "right_v") || len(s.Source.Where) > 0 {
			t.Errorf("want an interval of %v, got %+v", want, s)
		}
	}
	if sc.Period != 30*time.Second || len(sc.States) != 4 {
		t.Errorf("the period is %v, and the states are %v", sc.Period, sc.States)
	}
}

func TestTextFromDevicesStaysText(t *testing.T) {
	for _, text := range []string{
		`a: b`, `"}, {x: [`, `'`, `\`, "a\nperiod: 0", "\x1b[2J", "\u2028", "\u0085", "\u00a0", "“a”", "−1", "*a", "&a", "!!x", "null", "~", "007", "1e3",
		" a ", "a # b", "<<", "{target}", "a.b", "..", "温度", "\xff", "pi", "observer", "%s", "\U0001F321", strings.Repeat("x", 200),
	} {
		quoted, _ := json.Marshal(text)
		messages := []Message{
			{Topic: "plain", Data: []byte("1")},
			{Topic: text, Data: []byte("2")},
			{Topic: "key", Data: fmt.Appendf(nil, `{%s: 3}`, quoted)},
			{Topic: "shared", Data: fmt.Appendf(nil, `{"name": %s, "v": 4}`, quoted)},
			{Topic: "shared", Data: []byte(`{"name": "other", "v": 5}`)},
		}
		c := NewCapture(nil)
		for _, m := range messages {
			c.Add(m)
		}
		plan, sc := written(t, c, Options{})
		read := routed(t, sc, messages)
		for _, s := range plan.sensors() {
			if read[s.ID] != s.Median {
				t.Errorf("with %q, %s reads %v in place of %v", text, s.ID, read[s.ID], s.Median)
			}
		}
		listed := slices.DeleteFunc(slices.Clone(plan.Series), func(s *Series) bool { return s.field() == "name" }) // which may be a number
		if sc.Period != 10*time.Second || len(listed) != len(messages) || len(read) < 2 {
			t.Errorf("with %q the period is %v, and the sensors read %v", text, sc.Period, read)
		}
		if strings.ContainsFunc(plan.Report(), func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("with %q the report is %q", text, plan.Report())
		}
	}
}

func TestFormsOfLogs(t *testing.T) {
	for _, log := range []string{
		`a/b c {"v": 1.5}`,
		"2026-03-01T12:00:00+0100 a/b c {\"v\": 1.5}\n\n",
		"a/b c {\n  \"w\": \"text\",\n  \"v\": 1.5\n}\nother/topic 2",
		`{"tst":"2026-03-01T12:00:00.000000Z+0000","topic":"a/b c","retain":0,"payload":"{\"v\": 1.5}"}`,
		`{"topic":"a/b c","payload":{"v": 1.5}}`,
		`{"v": 1.5}`,
		"a/b c " + strings.Repeat("x", 1<<20) + "\na/b c {\"v\": 1.5}",
	} {
		found := captureOf(t, log, "a/b c").Findings().Series
		if len(found) != 1 || found[0].Source.Topic != "a/b c" || found[0].field() != "v" || found[0].Median != 1.5 {
			t.Errorf("%.100q gives %+v", log, found)
		}
	}
	for _, table := range []string{"time,a\n1,2\n", "2026/03/01 21.4\n2026/03/02 21.5\n", "t speed_m/s x\n1 2 3\n2 3 4\n", `{"v": 1}`, "Mar/01/2026;1 ;2\n"} {
		if HoldsMessages([]byte(table), nil) {
			t.Errorf("%q was taken for messages with topics", table)
		}
	}
}

func TestADeviceIsFoundAmong100000Topics(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before, c := heap(), NewCapture(nil)
	body := fmt.Appendf(nil, `{"v": 1, "note": "%0200d"}`, 0)
	for i := range 100_000 {
		c.Add(Message{Topic: fmt.Sprint("flood/", i), Data: body, Retained: i%2 == 0})
		if i%1000 == 0 {
			c.Add(Message{Topic: "kitchen", Data: []byte("21")})
		}
	}
	if grown := heap() - before; grown > sampleBudget*5/4 {
		t.Errorf("the capture holds %d MiB", grown>>20)
	}
	if plan, sc := written(t, c, Options{}); !slices.Contains(sc.States, "kitchen") || len(sc.States) != mostSensors || !strings.Contains(plan.Report(), "too many topics") {
		t.Errorf("the states are %v, and the notes %v", sc.States, plan.Notes)
	}
}
