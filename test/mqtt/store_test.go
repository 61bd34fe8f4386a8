//go:build interop

package mqtt

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

func wantHealth(t *testing.T, b *broker.Broker, want int) {
	t.Helper()
	response, err := http.Get(b.MonitorURL() + "/healthz")
	natstest.Must(t, err)
	defer response.Body.Close()
	if response.StatusCode != want {
		t.Errorf("/healthz answers %d, want %d; the broker's health is %v", response.StatusCode, want, b.Health())
	}
}

// flood publishes so many messages of a size as the gateway, and returns how many were taken.
func flood(t *testing.T, b *broker.Broker, messages, size int, qos byte, retained bool, topic func(int) string) int {
	client := paho.NewClient(paho.NewClientOptions().AddBroker(b.MQTTURL()).SetUsername("gateway").SetPassword("p").SetAutoReconnect(false))
	defer client.Disconnect(0)
	token, body := client.Connect(), make([]byte, size)
	for i := range messages {
		if !token.WaitTimeout(natstest.Patience) || token.Error() != nil {
			t.Logf("after %d messages: %v", i, token.Error())
			return i
		}
		token = client.Publish(topic(i), qos, retained, body)
	}
	token.Wait()
	return messages
}

func TestAClientThatNeverReturnsLocksNobodyOut(t *testing.T) {
	users := natstest.File(t, `authorization { users: [{user: gateway, password: p}, {user: other, password: p}] }`)
	b := natstest.Start(t, broker.Config{MQTT: "0", HTTP: "0", File: users})
	absent := []string{"-u", "other", "-P", "p", "-c", "-i", "absent", "-q", "1", "-t", "#"}
	mosquitto(t, "sub", b.MQTTURL(), append(absent, "-E")...).Succeed()
	const messages, size = 600, 512 << 10 // 300 MiB
	if sent := flood(t, b, messages, size, 1, false, func(int) string { return "camera" }); sent < messages {
		t.Errorf("only %d messages were taken", sent)
	}
	mosquitto(t, "pub", b.MQTTURL(), "-u", "other", "-P", "p", "-q", "1", "-t", "newest", "-m", "21.5").Succeed()
	wantHealth(t, b, http.StatusOK)
	mosquitto(t, "sub", b.MQTTURL(), append(absent, "-F", "%t")...).Await("newest")
}

func TestHealthFailsWhenTheStoreIsFull(t *testing.T) {
	b := natstest.Start(t, broker.Config{MQTT: "0", HTTP: "0"})
	wantHealth(t, b, http.StatusOK)
	for _, fill := range []struct{ messages, size int }{{600, 512 << 10}, {600, 1 << 10}, {600, 1}} {
		flood(t, b, fill.messages, fill.size, 1, true, func(i int) string { return fmt.Sprint("picture/", fill.size, "/", i) })
	}
	if mosquitto(t, "pub", b.MQTTURL(), "-t", "a", "-m", "1").Wait() == 0 {
		t.Fatal("the store is not full")
	}
	wantHealth(t, b, http.StatusServiceUnavailable)
}

func TestTheStoreIsUnderData(t *testing.T) {
	config := broker.Config{Listen: "0", MQTT: "0", HTTP: "0", Data: filepath.Join(t.TempDir(), "data")}
	first := natstest.Start(t, config)
	mosquitto(t, "pub", first.MQTTURL(), "-r", "-q", "1", "-t", "note", "-m", "kept").Succeed()
	if _, err := broker.Start(config); err == nil || !strings.Contains(err.Error(), "another broker") {
		t.Errorf("a second broker on the folder: got %v", err)
	}
	first.Close()

	second := natstest.Start(t, config)
	mosquitto(t, "sub", second.MQTTURL(), "-t", "note").Await("kept")
	wantHealth(t, second, http.StatusOK)
	natstest.Must(t, os.RemoveAll(config.Data))
	wantHealth(t, second, http.StatusServiceUnavailable)
}
