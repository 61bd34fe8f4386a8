package broker

import (
	"log/slog"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats-server/v2/server"
)

func TestAnAbandonedSessionEnds(t *testing.T) {
	t.Parallel()
	const patience = time.Minute
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	await := func(token paho.Token) {
		t.Helper()
		if !token.WaitTimeout(patience) {
			t.Fatal("the broker does not answer")
		}
		must(token.Error())
	}
	b, err := Start(Config{Listen: "0", MQTT: "0"})
	must(err)
	defer b.Close()
	sweeper, start := b.newSweeper(slog.New(slog.DiscardHandler)), time.Now()
	must(sweeper.sweep(start))

	received := make(chan string, 10)
	connect := func(id string) (_ paho.Client, hasSession bool) {
		client := paho.NewClient(paho.NewClientOptions().AddBroker(b.MQTTURL()).SetClientID(id).SetCleanSession(false).SetAutoReconnect(false).
			SetDefaultPublishHandler(func(paho.Client, paho.Message) { received <- id }))
		token := client.Connect()
		await(token)
		return client, token.(*paho.ConnectToken).SessionPresent()
	}
	leave := func(client paho.Client) {
		options := client.OptionsReader()
		client.Disconnect(uint(patience.Milliseconds()))
		for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
			if open, _ := b.server.Connz(&server.ConnzOptions{MQTTClient: options.ClientID()}); open.NumConns == 0 {
				return
			}
		}
		t.Fatal("the client is still connected")
	}
	wantStored := func(when string, want int) {
		t.Helper()
		backlog, err := sweeper.jetStream.StreamInfo(backlogStream)
		must(err)
		sessions, err := sweeper.jetStream.StreamInfo(sessionStream)
		must(err)
		if backlog.State.Consumers != want || int(sessions.State.Msgs) != want {
			t.Errorf("%s: %d subscriptions and %d sessions, want %d", when, backlog.State.Consumers, sessions.State.Msgs, want)
		}
	}
	for _, id := range []string{"stays", "visits", "leaves"} {
		client, _ := connect(id)
		await(client.Subscribe(id, 2, nil))
		defer client.Disconnect(0)
		if id != "stays" {
			leave(client)
		}
	}

	start = time.Now()
	must(sweeper.sweep(start))
	must(sweeper.sweep(start.Add(sessionAge - time.Second)))
	wantStored("within a week", 3)
	visitor, _ := connect("visits")
	leave(visitor)
	must(sweeper.sweep(start.Add(sessionAge)))
	wantStored("after a week", 2)

	for id, want := range map[string]bool{"visits": true, "leaves": false} {
		client, hasSession := connect(id)
		defer client.Disconnect(0)
		if hasSession != want {
			t.Errorf("%s has a session: %v, want %v", id, hasSession, want)
		}
		if !hasSession {
			await(client.Subscribe(id, 1, nil))
		}
		await(client.Publish(id, 1, false, "21.5"))
		select {
		case <-received:
		case <-time.After(patience):
			t.Errorf("%s receives nothing", id)
		}
	}
}
