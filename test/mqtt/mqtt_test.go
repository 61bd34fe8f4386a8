//go:build interop

// Package mqtt tests the broker's MQTT listener with Mosquitto's clients, and the
// bridge from a Mosquitto server that docs/guides/deploy.md describes.
package mqtt

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const rooms = `
name: home
json_stream: true
model: {A: 1, Q: 1}
sensors:
  - {id: kitchen, C: 1, R: 1, source: {topic: zigbee2mqtt/kitchen, field: temperature}}
  - {id: hall, C: 1, R: 1, source: {topic: zigbee2mqtt/hall, field: temperature}}
links: path
`

// refused is the exit code of Mosquitto's clients for MQTT's "not authorised".
const refused = 5

// mosquitto runs one of its clients against a URL.
func mosquitto(t *testing.T, client, address string, args ...string) *proctest.Process {
	t.Helper()
	u, err := url.Parse(address)
	natstest.Must(t, err)
	return proctest.StartCommand(t, exec.Command("mosquitto_"+client, append([]string{"-h", u.Hostname(), "-p", u.Port()}, args...)...))
}

func connect(t *testing.T, b *broker.Broker, options ...nats.Option) *nats.Conn {
	t.Helper()
	conn, err := nats.Connect(b.URL(), options...)
	natstest.Must(t, err)
	t.Cleanup(conn.Close)
	return conn
}

func subscribe(t *testing.T, conn *nats.Conn, subject string) *nats.Subscription {
	t.Helper()
	sub, err := conn.SubscribeSync(subject)
	natstest.Must(t, errors.Join(err, conn.Flush()))
	return sub
}

func wantNext(t *testing.T, sub *nats.Subscription, body string) {
	t.Helper()
	msg, err := sub.NextMsg(natstest.Patience)
	natstest.Must(t, err)
	if string(msg.Data) != body {
		t.Errorf("%s brought %q, want %q", msg.Subject, msg.Data, body)
	}
}

// awaitOutput publishes until a mosquitto_sub has had its one message.
func awaitOutput(t *testing.T, reader *proctest.Process, conn *nats.Conn, subject string) {
	t.Helper()
	natstest.Await(t, reader.String()+" to get "+subject, func() bool {
		natstest.Must(t, conn.Publish(subject, []byte("estimate")))
		return !reader.Running()
	})
	if got := reader.Succeed(); got != "estimate\n" {
		t.Errorf("%s printed %q", reader, got)
	}
}

func TestOnlyTheRightSecretGetsIn(t *testing.T) {
	for name, config := range map[string]broker.Config{"password": {User: "u", Password: "right"}, "token": {Token: "right"}} {
		t.Run(name, func(t *testing.T) {
			config.MQTT = "0"
			b := natstest.Start(t, config)
			sub := subscribe(t, connect(t, b, nats.UserInfo(config.User, config.Password), nats.Token(config.Token)), "a.b")
			for _, login := range [][]string{nil, {"-u", "u"}, {"-u", "u", "-P", "wrong"}} {
				if code := mosquitto(t, "pub", b.MQTTURL(), append(login, "-t", "a/b", "-m", "stranger")...).Wait(); code != refused {
					t.Errorf("with %v the exit code is %d", login, code)
				}
			}
			mosquitto(t, "pub", b.MQTTURL(), "-u", "u", "-P", "right", "-t", "a/b", "-m", "21.5").Succeed()
			wantNext(t, sub, "21.5")
		})
	}
}

func TestTLSCoversMQTT(t *testing.T) {
	certs := natstest.NewCertificates(t)
	b := natstest.Start(t, broker.Config{MQTT: "0", Cert: certs.Cert, Key: certs.Key, CA: certs.CA, VerifyClients: true})
	sub := subscribe(t, connect(t, b, nats.RootCAs(certs.CA), nats.ClientCert(certs.Cert, certs.Key)), "a.b")
	for _, lacking := range [][]string{nil, {"--cafile", certs.CA}} {
		if mosquitto(t, "pub", b.MQTTURL(), append(lacking, "-t", "a/b", "-m", "stranger")...).Wait() == 0 {
			t.Errorf("a client got in with only %v", lacking)
		}
	}
	mosquitto(t, "pub", b.MQTTURL(), "--cafile", certs.CA, "--cert", certs.Cert, "--key", certs.Key, "-t", "a/b", "-m", "21.5").Succeed()
	wantNext(t, sub, "21.5")
}

// confinedBroker has the users of kalmesh permissions, all with the password "p".
func confinedBroker(t *testing.T) *broker.Broker {
	s, err := scenario.Parse([]byte(rooms), "rooms.yaml")
	natstest.Must(t, err)
	users := broker.Users(s)
	for i := range users {
		users[i].Password = "p"
	}
	return natstest.Start(t, broker.Config{MQTT: "0", File: natstest.File(t, broker.Authorization(users))})
}

func TestPermissionsConfineMQTTClients(t *testing.T) {
	b := confinedBroker(t)
	node := connect(t, b, nats.UserInfo("sensor-kitchen", "p"))
	sub := subscribe(t, node, "zigbee2mqtt.kitchen")
	for _, quality := range []string{"0", "1", "2"} {
		for _, user := range []string{"device-hall", "watcher", "device-kitchen"} {
			mosquitto(t, "pub", b.MQTTURL(), "-u", user, "-P", "p", "-q", quality, "-r", "-t", "zigbee2mqtt/kitchen", "-m", user).Wait()
		}
		wantNext(t, sub, "device-kitchen")
		for _, filter := range []string{"kitchen", "+", "#"} {
			reader := mosquitto(t, "sub", b.MQTTURL(), "-u", "watcher", "-P", "p", "-q", quality, "-C", "1", "-t", "kalmesh/home/json/"+filter)
			awaitOutput(t, reader, node, "kalmesh.home.json.kitchen")
		}
	}
	mosquitto(t, "sub", b.MQTTURL(), "-u", "device-hall", "-P", "p", "-t", "zigbee2mqtt/kitchen").Await("denied")
}

// bridgeInTheDocs returns the manual's lines for mosquitto.conf, aimed at b.
func bridgeInTheDocs(t *testing.T, b *broker.Broker) string {
	manual, err := os.ReadFile(filepath.Join(proctest.Root(t), "docs", "guides", "deploy.md"))
	natstest.Must(t, err)
	lines := regexp.MustCompile("(?s)\nconnection kalmesh\n[^`]*").Find(manual)
	if !slices.Contains(strings.Fields(string(lines)), "hub:1883") {
		t.Fatalf("the bridge in the manual is %q", lines)
	}
	return strings.NewReplacer("hub:1883", strings.TrimPrefix(b.MQTTURL(), "mqtt://"), "PASSWORD", "p").Replace(string(lines))
}

func TestBridgeFromMosquitto(t *testing.T) {
	b, address := confinedBroker(t), natstest.FreeAddress(t)
	node := connect(t, b, nats.UserInfo("sensor-kitchen", "p"))
	sub := subscribe(t, node, "zigbee2mqtt.kitchen")
	host, port, _ := net.SplitHostPort(address) // it came from a listener
	config := fmt.Sprintf("listener %s %s\nallow_anonymous true\n%s", port, host, bridgeInTheDocs(t, b))
	proctest.StartCommand(t, exec.Command("mosquitto", "-c", natstest.File(t, config))).Await("running")
	home := "mqtt://" + address

	const document = `{"temperature": 21.5}`
	natstest.Await(t, "a reading to cross the bridge", func() bool {
		mosquitto(t, "pub", home, "-t", "zigbee2mqtt/kitchen", "-m", document).Succeed()
		msg, err := sub.NextMsg(100 * time.Millisecond)
		return err == nil && string(msg.Data) == document
	})
	manual, err := os.ReadFile(filepath.Join(proctest.Root(t), "docs", "guides", "devices.md"))
	natstest.Must(t, err)
	homeAssistant := regexp.MustCompile(`state_topic: (\S+)`).FindStringSubmatch(string(manual))[1]
	awaitOutput(t, mosquitto(t, "sub", home, "-C", "1", "-t", homeAssistant), connect(t, b, nats.UserInfo("sensor-hall", "p")), "kalmesh.home.json.hall")
}
