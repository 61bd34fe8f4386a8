package broker_test

import (
	"errors"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

// upgrade asks for a WebSocket as a page from origin does, and returns the status.
func upgrade(t *testing.T, b *broker.Broker, host, origin string) int {
	t.Helper()
	request, err := http.NewRequest(http.MethodGet, strings.Replace(b.WebSocketURL(), "ws", "http", 1), nil)
	natstest.Must(t, err)
	request.Host = host
	request.Header = http.Header{
		"Upgrade": {"websocket"}, "Connection": {"Upgrade"}, "Origin": {origin},
		"Sec-Websocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="}, "Sec-Websocket-Version": {"13"},
	}
	response, err := http.DefaultClient.Do(request)
	natstest.Must(t, err)
	defer response.Body.Close()
	return response.StatusCode
}

func TestOnlyAllowedPagesConnect(t *testing.T) {
	t.Parallel()
	for allowed, pages := range map[string]map[string]bool{
		"": {"": true, "http://localhost:3000": false, "null": false, "http://rebound.example:8081": false},
		"HTTP://Localhost:3000/chart.html https://lab.example": {
			"": true, "http://localhost:3000": true, "https://lab.example": true,
			"http://localhost:3001": false, "http://lab.example": false, "null": false,
		},
		"*": {"http://localhost:3000": true, "null": true},
	} {
		b := natstest.Start(t, broker.Config{WebSocket: "0", Origins: strings.Fields(allowed)})
		for origin, want := range pages {
			if status := upgrade(t, b, "rebound.example:8081", origin); (status == http.StatusSwitchingProtocols) != want {
				t.Errorf("allowing %q, a page from %q gets %d", allowed, origin, status)
			}
		}
	}
}

func TestWebSocketHasTheClientsLoginAndTLS(t *testing.T) {
	t.Parallel()
	certs := natstest.NewCertificates(t)
	b := natstest.Start(t, broker.Config{
		WebSocket: "0", User: "u", Password: "right", Cert: certs.Cert, Key: certs.Key, CA: certs.CA, VerifyClients: true,
	})
	trust, certificate := nats.RootCAs(certs.CA), nats.ClientCert(certs.Cert, certs.Key)
	// The broker may hang up while the client is still writing, and so hide its reason.
	natstest.Await(t, "the reason for refusing a wrong password", func() bool {
		_, err := nats.Connect(b.WebSocketURL(), trust, certificate, nats.UserInfo("u", "wrong"))
		if err == nil {
			t.Fatal("a client with a wrong password got in")
		}
		return errors.Is(err, nats.ErrAuthorization)
	})
	if _, err := nats.Connect(b.WebSocketURL(), trust, nats.UserInfo("u", "right")); err == nil {
		t.Error("a client with no certificate got in")
	}
	page, err := nats.Connect(b.WebSocketURL(), trust, certificate, nats.UserInfo("u", "right"))
	natstest.Must(t, err)
	defer page.Close()
	node, err := natsconn.Local(b, "node", slog.New(slog.DiscardHandler))
	natstest.Must(t, err)
	defer node.Close()
	natstest.AwaitDelivery(t, node, page)
}

func TestMQTTLeavesNoFolder(t *testing.T) {
	temporary := t.TempDir()
	for _, variable := range []string{"TMPDIR", "TMP"} {
		t.Setenv(variable, temporary)
	}
	wantFolders := func(when string, want int) {
		t.Helper()
		if entries, err := os.ReadDir(temporary); err != nil || len(entries) != want {
			t.Errorf("%s there are %v (%v), want %d folders", when, entries, err, want)
		}
	}
	b := natstest.Start(t, broker.Config{MQTT: "0"})
	wantFolders("while it runs", 1)
	if _, err := broker.Start(broker.Config{Listen: "0", MQTT: strings.TrimPrefix(b.MQTTURL(), "mqtt://")}); err == nil {
		t.Error("two brokers share a port")
	}
	wantFolders("after another has failed to start", 1)
	b.Close()
	wantFolders("after it has closed", 0)
}

func TestTheLogNamesARefusedOriginAndTheFlag(t *testing.T) {
	t.Parallel()
	var log natstest.Log
	b := natstest.Start(t, broker.Config{WebSocket: "0", Log: slog.New(slog.NewTextHandler(&log, nil))})
	upgrade(t, b, "hub:8081", "http://hub:8081") // Python's paho gives the broker's own address
	if text := log.String(); !strings.Contains(text, "origin=http://hub:8081") || strings.Count(text, "--allow-origin") != 1 {
		t.Errorf("the log is:\n%s", text)
	}
}

func TestWebSocketHasTLSWithoutClientCertificates(t *testing.T) {
	t.Parallel()
	certs := natstest.NewCertificates(t)
	b := natstest.Start(t, broker.Config{WebSocket: "0", Token: "right", Cert: certs.Cert, Key: certs.Key})
	if _, err := nats.Connect(b.WebSocketURL(), nats.RootCAs(certs.CA), nats.Token("wrong")); err == nil {
		t.Error("a client with a wrong token got in")
	}
	if _, err := nats.Connect(strings.Replace(b.WebSocketURL(), "wss", "ws", 1), nats.Token("right")); err == nil {
		t.Error("a client got in without TLS")
	}
	page, err := nats.Connect(b.WebSocketURL(), nats.RootCAs(certs.CA), nats.Token("right"))
	natstest.Must(t, err)
	defer page.Close()
	natstest.AwaitDelivery(t, page, page)
}
