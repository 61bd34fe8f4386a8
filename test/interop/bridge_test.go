//go:build interop

package interop

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func fetch(t *testing.T, url string) (status int, body string) {
	t.Helper()
	response, err := http.Get(url)
	natstest.Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	natstest.Must(t, err)
	return response.StatusCode, string(text)
}

func awaitHealth(t *testing.T, url string, want int) {
	t.Helper()
	natstest.Await(t, fmt.Sprint("/healthz to answer ", want), func() bool {
		status, _ := fetch(t, url+"/healthz")
		return status == want
	})
}

func wantNoPassword(t *testing.T, processes ...*proctest.Process) {
	t.Helper()
	for _, p := range processes {
		if output := p.Stdout.String() + p.Stderr.String(); strings.Contains(output, "s3cret") {
			t.Errorf("the password is in the output:\n%s", output)
		}
	}
}

// The manual's two commands, with TLS, a login, and then a restart of Mosquitto.
func TestInitThenRun(t *testing.T) {
	b := startHouseBroker(t)
	b.publish("zigbee2mqtt/thrown away", `{"temperature": 99}`, "-r", "-q", "1").Succeed()
	b.playHouse()
	commands := strings.Split(strings.ReplaceAll(recipe(t, "docs/guides/devices.md", "kalmesh init"), "mqtt://192.168.1.10", b.tlsURL), "\n")
	proctest.Path(t, "kalmesh") // built while the repository is the working folder
	t.Chdir(t.TempDir())
	arguments := func(line int, more ...string) []string {
		return append(append(strings.Fields(commands[line])[1:], "--mqtt-ca", b.certificates.CA), more...)
	}
	survey := b.kalmesh(arguments(0, "--for", "3s", "--same", "loft=loft*")...)
	report := survey.Succeed()
	for _, want := range []string{`zigbee2mqtt/Loft Sensor +temperature +every \d+ms`, `housekeeping\).*linkquality`, `retained.*thrown_away`} {
		if !regexp.MustCompile(want).MatchString(report) {
			t.Errorf("the report lacks %s:\n%s", want, report)
		}
	}

	run := b.kalmesh(arguments(1, "--listen=0", "--http=0")...)
	page := run.Await(`dashboard (http://\S+)`)
	const nodes = 8 + 1
	b.awaitRightEstimates("kalmesh/home/json/#", nodes, houseTruth)
	awaitHealth(t, page, http.StatusOK)

	b.process.Kill()
	awaitHealth(t, page, http.StatusServiceUnavailable)
	b.start()
	back := time.Now()
	b.awaitLine("kalmesh/home/bridge", "online")
	t.Logf("connected again %v after Mosquitto was back", time.Since(back).Round(time.Millisecond))
	natstest.Await(t, "readings to come again", func() bool {
		_, metrics := fetch(t, page+"/metrics")
		return regexp.MustCompile(`reading_age_seconds{node="attic_temperature"} 0\.[01]`).MatchString(metrics) && time.Since(back) > time.Second
	})
	b.awaitRightEstimates("kalmesh/home/json/#", nodes, houseTruth)

	// A second survey must not take the estimates for devices.
	again := b.kalmesh("init", "--mqtt-url", b.webSocketURL, "--for", "1s")
	if file := again.Succeed(); strings.Contains(file, "topic: kalmesh") || !strings.Contains(again.Stderr.String(), "kalmesh's own topics") {
		t.Errorf("beside a running network, init wrote:\n%s\n%s", file, &again.Stderr)
	}
	run.Signal(os.Interrupt).Succeed()
	b.awaitLine("kalmesh/home/bridge", "offline")
	wantNoPassword(t, survey, run, again)
}

func TestALoginThatFailsSaysWhy(t *testing.T) {
	b := startHouseBroker(t)
	trust := "--mqtt-ca=" + b.certificates.CA
	for cause, flags := range map[string][]string{
		"check --mqtt-user":    {"--mqtt-url", strings.Replace(b.plainURL, "//", "//me:s3cret@", 1)},
		"--mqtt-ca":            {"--mqtt-url", b.tlsURL},
		"client certificate":   {"--mqtt-url", b.mutualURL, trust},
		"that port has TLS":    {"--mqtt-url", strings.Replace(b.tlsURL, "mqtts", "mqtt", 1)},
		"cannot reach mqtt://": {"--mqtt-url", "me:s3cret@" + natstest.FreeAddress(t)},
		"no message came":      {"--mqtt-url", b.mutualURL, trust, "--mqtt-cert", b.certificates.Cert, "--mqtt-key", b.certificates.Key},
	} {
		p := b.kalmesh(append([]string{"init", "--for=100ms"}, flags...)...)
		if p.Wait() != 1 || !strings.Contains(p.Stderr.String(), cause) {
			t.Errorf("want exit 1 and %q, got: %s", cause, &p.Stderr)
		}
		wantNoPassword(t, p)
	}
	run := b.kalmesh("run", thermometers(t), "--listen=0", "--http=0", "--mqtt-url", b.plainURL, "--mqtt-password=s3cret")
	if run.Wait() != 1 || !strings.Contains(run.Stderr.String(), "cannot log in") {
		t.Errorf("with a wrong password, run says: %s", &run.Stderr)
	}
	wantNoPassword(t, run)
}

func TestABridgeToTheNetworksOwnBrokerStops(t *testing.T) {
	broker, url := proctest.Broker(t, "--mqtt=0")
	bridge := proctest.Start(t, "kalmesh", "bridge", thermometers(t), "--nats", url, "--mqtt-url", broker.Await(`mqtt://[\d.:]+`))
	if bridge.Wait() != 1 || !strings.Contains(bridge.Stderr.String(), "own broker") {
		t.Errorf("got: %s", &bridge.Stderr)
	}
}

// The bridge starts before Mosquitto, and every process has a user from kalmesh permissions.
func TestBridgeServesSeparateProcesses(t *testing.T) {
	b := startHouseBroker(t)
	b.process.Kill()
	users := proctest.Start(t, "kalmesh", "permissions", thermometers(t)).Succeed()
	users = regexp.MustCompile(`password: "\w+"`).ReplaceAllString(users, `password: "p"`)
	_, url := proctest.Broker(t, "--config", natstest.File(t, users))
	login := func(user string, args ...string) []string {
		return append(args, "--nats", url, "--user", user, "--password=p")
	}
	bridge := b.kalmesh(login("bridge", "bridge", thermometers(t), "--mqtt-url", b.plainURL, "--http=0")...)
	for _, id := range rooms {
		proctest.Start(t, "sensor", login("sensor-"+id, "--id", id, "--scenario", thermometers(t), "--period=500ms")...)
	}
	bridge.Await("waiting for the MQTT broker")
	awaitHealth(t, bridge.Await(`serving.*(http://[\d.:]+)`), http.StatusServiceUnavailable)
	b.start()
	b.playHouse()
	b.awaitRightEstimates("kalmesh/home/json/+", len(rooms), map[string]float64{"kitchen": 21.4, "hall": 19.1, "attic": 14.5})
	if bridge.Signal(os.Interrupt).Succeed(); strings.Contains(bridge.Stderr.String(), "error") {
		t.Errorf("the bridge logged:\n%s", &bridge.Stderr)
	}
}

func TestWhatCrossesTheBridge(t *testing.T) {
	const tags = `
name: tags
json_stream: true
targets: auto
model: {A: 1, Q: 1}
sensors:
  - {id: hall, C: 1, R: 1, source: {topic: "my tags/{target}/hall", field: distance, time: at}}
  - {id: misspelt, C: 1, R: 1, source: {topic: shed, field: tmep}}
links: path
`
	b := startHouseBroker(t)
	b.publish("my tags/stale/hall", `{"distance": 1}`, "-r", "-q", "1").Succeed()
	b.publish("my tags/dated/hall", `{"distance": 2, "at": 1800000000}`, "-r", "-q", "1").Succeed()
	_, url := proctest.Broker(t)
	conn, err := nats.Connect(url)
	natstest.Must(t, err)
	defer conn.Close()
	readings, err := conn.SubscribeSync("kalmesh.tags.measurement.hall")
	natstest.Must(t, err)
	bridge := b.kalmesh("bridge", natstest.File(t, tags), "--nats", url, "--mqtt-url", b.plainURL, "--home-assistant")
	b.awaitLine("kalmesh/tags/bridge", "online")
	b.publish("my tags/Ann's phone/hall", `{"distance": 3}`, "-r").Succeed() // fresh, though it is to be retained
	for _, want := range []string{"dated [2] 1800000000", "Ann's phone [3] 0"} {
		msg, err := readings.NextMsg(natstest.Patience)
		natstest.Must(t, err)
		var m wire.Measurement
		natstest.Must(t, new(wire.Decoder).Measurement(msg.Data, &m))
		if got := fmt.Sprintf("%s %v %.0f", m.Target, m.Y, m.T); got != want {
			t.Errorf("got the reading %q, want %q", got, want)
		}
	}
	b.publish("shed", `{"temp": 3}`).Succeed()
	bridge.Await(`no reading yet.*tmep.*temp`)

	estimates := b.subscribe("kalmesh/tags/json/observer/phone")
	natstest.Await(t, "a target's estimate", func() bool {
		natstest.Must(t, conn.Publish("kalmesh.tags.json.observer.phone", []byte(`{"target":"phone","faulty":{"hall":"stuck"}}`)))
		return strings.Contains(estimates.Stdout.String(), "phone")
	})
	b.awaitLine("kalmesh/tags/health/hall", "stuck")
	b.awaitLine("kalmesh/tags/health/misspelt", "silent")
	b.awaitLine("homeassistant/#", `"name":"phone x1"`)
	bridge.Kill()
	b.awaitLine("kalmesh/tags/bridge", "offline")
}

// render fills in a template with Jinja, as Home Assistant does.
func render(t *testing.T, template, message string) string {
	const program = `import sys, json, jinja2
print(jinja2.Environment(undefined=jinja2.StrictUndefined).from_string(sys.argv[1]).render(value_json=json.loads(sys.argv[2])), end="")`
	return proctest.StartCommand(t, exec.Command(tool(t, "python3"), "-c", program, template, message)).Succeed()
}

type entity struct {
	Name          string
	StateTopic    string `json:"state_topic" yaml:"state_topic"`
	ValueTemplate string `json:"value_template" yaml:"value_template"`
}

// state is what Home Assistant would show for an entity.
func (b *houseBroker) state(e entity) string {
	message := strings.TrimSpace(b.mosquitto.start("mosquitto_sub", "-t", e.StateTopic, "-C", "1", "-W", "30").Succeed())
	if e.ValueTemplate == "" {
		return message
	}
	return render(b.t, e.ValueTemplate, message)
}

func (b *houseBroker) wantNear(e entity, want float64) {
	b.t.Helper()
	if got, err := strconv.ParseFloat(b.state(e), 64); err != nil || math.Abs(got-want) > 0.3 {
		b.t.Errorf("%+v shows %v (%v), want %v", e, got, err, want)
	}
}

func TestHomeAssistant(t *testing.T) {
	const awkward, leftOver = `Küche "{{ 7*7 }}" \ '`, "homeassistant/sensor/kalmesh_home/output_cellar/config"
	example, err := os.ReadFile(thermometers(t))
	natstest.Must(t, err)
	file := natstest.File(t, fmt.Sprintf("%s  - {name: %q, C: [1, 0, 0]}\n", example, awkward))
	b := startHouseBroker(t)
	b.publish(leftOver, `{"name": "cellar"}`, "-r", "-q", "1").Succeed()
	b.playHouse()
	b.kalmesh("run", file, "--period=500ms", "--listen=0", "--http=0", "--mqtt-url", b.plainURL, "--home-assistant")
	b.awaitRightEstimates("kalmesh/home/json/observer", 1, map[string]float64{"kitchen": 21.4, "hall": 19.1, "attic": 14.5, awkward: 21.4})
	b.awaitLine("kalmesh/home/health/attic", "ok")

	const entities = 4 + 1 + 3 // the outputs, the status and the sensors
	discover := func() map[string]entity {
		found := map[string]entity{}
		for line := range strings.Lines(b.mosquitto.start("mosquitto_sub", "-t", "homeassistant/+/+/+/config", "-C", strconv.Itoa(entities), "-W", "30").Succeed()) {
			var e entity
			natstest.Must(t, json.Unmarshal([]byte(line), &e))
			found[e.Name] = e
		}
		return found
	}
	found := discover()
	// Were it still retained, it would come before any estimate.
	if first := b.mosquitto.start("mosquitto_sub", "-t", leftOver, "-t", "kalmesh/home/json/#", "-C", "1").Succeed(); strings.Contains(first, "cellar") {
		t.Errorf("an output that the scenario no longer has is still announced: %s", first)
	}
	b.wantNear(found["attic"], 14.5)
	b.wantNear(found[awkward], 21.4)
	if status, health := b.state(found["status"]), b.state(found["attic health"]); status != "ok" || health != "ok" {
		t.Errorf("the status is %q, and the attic's health %q", status, health)
	}

	var manual struct{ MQTT struct{ Sensor []entity } }
	natstest.Must(t, yaml.Unmarshal([]byte(recipe(t, "docs/guides/devices.md", "state_topic")), &manual))
	b.wantNear(manual.MQTT.Sensor[0], 14.5)

	b.process.Kill() // it saves nothing
	b.start()
	if again := discover(); len(again) != entities {
		t.Errorf("after a restart of Mosquitto, it has %v", again)
	}
}

// Telegraf is not at hand, so this subscribes as its recipe says, and reads the keys that it names.
func TestTheTelegrafRecipeNamesWhatIsPublished(t *testing.T) {
	conf := recipe(t, "docs/guides/devices.md", "nats_consumer")
	setting := func(name string) string {
		return regexp.MustCompile(name + ` = \[?"([^"]+)"`).FindStringSubmatch(conf)[1]
	}
	run := proctest.Start(t, "kalmesh", "run", thermometers(t), "--period=200ms", "--listen=0", "--http=0")
	conn, err := nats.Connect(run.Await(`nats://[\d.:]+`))
	natstest.Must(t, err)
	defer conn.Close()
	stream, err := conn.SubscribeSync(setting("subjects"))
	natstest.Must(t, err)
	msg, err := stream.NextMsg(natstest.Patience)
	natstest.Must(t, err)
	var fields map[string]json.RawMessage
	natstest.Must(t, json.Unmarshal(msg.Data, &fields))
	at, err := time.Parse(setting("json_time_format"), strings.Trim(string(fields[setting("json_time_key")]), `"`))
	if err != nil || time.Since(at).Abs() > time.Minute || fields[setting("tag_keys")] == nil {
		t.Errorf("the recipe does not fit %s: %v", msg.Data, err)
	}
}

func TestInitReadsWhatMosquittoSubSaves(t *testing.T) {
	b := startHouseBroker(t)
	b.playHouse()
	for _, format := range [][]string{{"-v"}, {"-F", "%j"}, {"-F", "%J"}, {"-F", "%I %t %p"}, {"-F", "%U %t %p"}} {
		log := filepath.Join(t.TempDir(), "saved")
		saved := b.mosquitto.start("mosquitto_sub", append(format, "-t", "#", "-C", "32")...).Succeed()
		natstest.Must(t, os.WriteFile(log, []byte(saved), 0o600))
		file := proctest.Start(t, "kalmesh", "init", log, "--same=loft=loft*").Succeed()
		for name := range houseTruth {
			if !strings.Contains(file, "{name: "+name+",") || strings.Count(file, "{name: ") != len(houseTruth) {
				t.Fatalf("from mosquitto_sub %v, init does not give just %v:\n%s\n%s", format, houseTruth, file, saved)
			}
		}
	}
}
