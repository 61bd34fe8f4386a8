//go:build interop

package interop

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

const housePassword = "s3cret/p@ss word"

// houseBroker is the user's own Mosquitto. It wants a login, and has a plain port, one with
// TLS, one that also wants a client's certificate, and one for WebSocket.
type houseBroker struct {
	mosquitto
	plainURL, tlsURL, mutualURL, webSocketURL string
	certificates                              natstest.Certificates
	config                                    string
	process                                   *proctest.Process
}

func startHouseBroker(t *testing.T) *houseBroker {
	var ports [4]string
	for i := range ports {
		_, ports[i], _ = net.SplitHostPort(natstest.FreeAddress(t)) // it came from a listener
	}
	b := &houseBroker{
		mosquitto: mosquitto{t, ports[0], housePassword}, certificates: natstest.NewCertificates(t),
		plainURL: "mqtt://127.0.0.1:" + ports[0], tlsURL: "mqtts://127.0.0.1:" + ports[1],
		mutualURL: "mqtts://127.0.0.1:" + ports[2], webSocketURL: "ws://127.0.0.1:" + ports[3],
	}
	passwords := natstest.File(t, "")
	proctest.StartCommand(t, exec.Command(tool(t, "mosquitto_passwd"), "-b", passwords, "me", housePassword)).Succeed()
	self, err := user.Current()
	natstest.Must(t, err)
	secure := fmt.Sprintf("cafile %s\ncertfile %s\nkeyfile %s", b.certificates.CA, b.certificates.Cert, b.certificates.Key)
	b.config = natstest.File(t, fmt.Sprintf(`user %s
password_file %s
listener %s 127.0.0.1
listener %s 127.0.0.1
%s
listener %s 127.0.0.1
%[5]s
require_certificate true
listener %[7]s 127.0.0.1
socket_domain ipv4
protocol websockets
`, self.Username, passwords, ports[0], ports[1], secure, ports[2], ports[3]))
	b.start()
	return b
}

func (b *houseBroker) start() {
	b.process = proctest.StartCommand(b.t, exec.Command(tool(b.t, "mosquitto"), "-c", b.config))
	b.process.Await("running")
}

// kalmesh starts a command with the login in its environment.
func (b *houseBroker) kalmesh(args ...string) *proctest.Process {
	cmd := proctest.Command(b.t, "kalmesh", args...)
	cmd.Env = append(cmd.Env, "MQTT_USER=me", "MQTT_PASSWORD="+housePassword)
	return proctest.StartCommand(b.t, cmd)
}

// awaitLine waits until a subscriber to topic gets a message that has the text.
func (b *houseBroker) awaitLine(topic, text string) {
	b.t.Helper()
	subscriber := b.subscribe(topic)
	defer subscriber.Kill()
	subscriber.Stdout.Await(b.t, text)
}

// houseTruth is what the devices of playHouse measure, by the name that init gives it.
var houseTruth = map[string]float64{
	"kitchen_temperature": 21.4, "kitchen_humidity": 48, "loft": 17, "hall_temperature": 19.1, "attic_temperature": 14.5,
	"pi_1_temperature_c": 21, "pi_2_temperature_c": 3,
}

// playHouse publishes five times a second as Zigbee2MQTT, Tasmota, ESPHome and rtl_433 do,
// until the test ends. Its readings have noise with a standard deviation of 0.05.
func (b *houseBroker) playHouse() {
	random := rand.New(rand.NewPCG(7, 7))
	read := func(name string) string { return fmt.Sprintf("%.2f", houseTruth[name]+0.05*random.NormFloat64()) }
	kathmandu := time.FixedZone("", 5*3600+45*60)
	b.play(func() [][2]string {
		now := time.Now()
		return [][2]string{
			{"zigbee2mqtt/kitchen", fmt.Sprintf(`{"battery":97,"voltage":3000,"linkquality":80,"humidity":%s,"last_seen":%q,"temperature":%s}`,
				read("kitchen_humidity"), now.UTC().Format(time.RFC3339Nano), read("kitchen_temperature"))},
			{"zigbee2mqtt/Loft Sensor", `{"battery":80,"temperature":` + read("loft") + `}`},
			{"zigbee2mqtt/Loft Sensor 2", `{"battery":80,"temperature":` + read("loft") + `}`},
			{"zigbee2mqtt/bridge/health", `{"response_time":12}`},
			{"tele/hall/SENSOR", fmt.Sprintf(`{"Time":%q,"DS18B20":{"Id":"031634","Temperature":%s},"TempUnit":"C"}`,
				now.In(kathmandu).Format("2006-01-02T15:04:05"), read("hall_temperature"))},
			{"tele/hall/STATE", `{"UptimeSec":4000,"Heap":25,"Wifi":{"RSSI":76}}`},
			{"attic/sensor/temperature/state", read("attic_temperature")},
			{"attic/sensor/wifi_signal/state", "-67"},
			{"rtl_433/pi/events", `{"model":"Acme-TH","channel":1,"temperature_C":` + read("pi_1_temperature_c") + `}`},
			{"rtl_433/pi/events", `{"model":"Acme-TH","channel":2,"temperature_C":` + read("pi_2_temperature_c") + `}`},
		}
	})
}

// play publishes topics with their payloads five times a second, until the test ends.
func (b *houseBroker) play(messages func() [][2]string) {
	client := paho.NewClient(paho.NewClientOptions().AddBroker(b.plainURL).SetUsername("me").SetPassword(housePassword).
		SetMaxReconnectInterval(200 * time.Millisecond))
	token := client.Connect()
	token.Wait()
	natstest.Must(b.t, token.Error())
	ctx, stop := context.WithCancel(context.Background())
	var playing sync.WaitGroup
	b.t.Cleanup(func() { stop(); playing.Wait(); client.Disconnect(0) })
	playing.Go(func() {
		for ticks := time.Tick(200 * time.Millisecond); ctx.Err() == nil; <-ticks {
			for _, m := range messages() {
				client.Publish(m[0], 0, strings.HasPrefix(m[0], "attic/"), m[1])
			}
		}
	})
}

// awaitRightEstimates waits until so many nodes, with the observer, are ok and near the truth.
func (b *houseBroker) awaitRightEstimates(filter string, nodes int, truth map[string]float64) {
	b.t.Helper()
	subscriber := b.subscribe(filter)
	defer subscriber.Kill()
	var estimates map[string]jsonEstimate
	defer func() {
		if b.t.Failed() {
			b.t.Logf("the last estimates were %+v", estimates)
		}
	}()
	natstest.Await(b.t, "right estimates on "+filter, func() bool {
		time.Sleep(100 * time.Millisecond) // parsing them all is slow
		estimates = latest(b.t, subscriber)
		right := 0
		for _, e := range estimates {
			for name, want := range truth {
				if got, has := e.Values[name]; has && len(e.Values) == len(truth) && e.Status == "ok" && math.Abs(got-want) < 0.15 {
					right++
				}
			}
		}
		return right == nodes*len(truth)
	})
}

// recipe returns the block of code in a page of the manual that has the text.
func recipe(t *testing.T, page, text string) string {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(proctest.Root(t), page))
	natstest.Must(t, err)
	for i, block := range strings.Split(string(manual), "```") {
		if i%2 == 1 && strings.Contains(block, text) {
			_, code, _ := strings.Cut(block, "\n")
			return code
		}
	}
	t.Fatalf("%s has no recipe with %q", page, text)
	return ""
}
