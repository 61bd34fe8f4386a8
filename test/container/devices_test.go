//go:build container

package container

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

const (
	password = "not a secret"
	rooms    = `
name: rooms
period: 250ms
json_stream: true
model: {states: [kitchen, hall], A: [[1, 0], [0, 1]], Q: 1, x0: 10, P0: 100}
sensors:
  - {id: kitchen, C: [1, 0], R: 0.01, source: {topic: zigbee2mqtt/kitchen, field: temperature}}
  - {id: hall, C: [0, 1], R: 0.01}
links: path
`
)

// testRealDevices is a user with one thermometer on MQTT and a page on WebSocket.
func testRealDevices(t *testing.T, image string) {
	file := natstest.File(t, rooms)
	natstest.Must(t, os.Chmod(file, 0o644))
	p := newProject(t, image, file, "--no-plant", "--method", "forward")
	p.env = append(p.env, "KALMESH_PASSWORD="+password)
	p.up(t, "")
	const services = 4 // the broker, the observer and two sensors
	natstest.Await(t, "every container to be healthy", func() bool { return len(p.containers(t, "health=healthy")) == services })

	if _, err := nats.Connect("ws://"+p.websocket, nats.UserInfo("kalmesh", "wrong")); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("a wrong password on WebSocket: got %v", err)
	}
	if stranger := p.publishTemperature(t, "wrong", 0); !strings.Contains(stranger.Stderr.String(), "not authorised") {
		t.Errorf("a wrong password on MQTT: got %q", &stranger.Stderr)
	}
	p.awaitTemperature(t, 21.5)
	login := []string{"-h", "127.0.0.1", "-p", port(p.mqtt), "-u", "kalmesh", "-P", password, "-t", "note"}
	proctest.StartCommand(t, exec.Command("mosquitto_pub", append(login, "-r", "-q", "1", "-m", "kept")...)).Succeed()

	// New containers find what the old ones left in the volumes.
	natstest.Await(t, "the hall's node to save the kitchen", func() bool {
		return strings.Contains(p.run(t, "sh", "-c", "docker cp "+p.container(t, "hall")+":/data/state/hall.json - || true"), `"x":[21.`)
	})
	p.compose(t, "kill", "-s", "SIGKILL")
	p.compose(t, "down", "--timeout", "5")
	restarted := time.Now()
	p.compose(t, "up", "--detach")
	readHall := func() {
		proctest.StartCommand(t, exec.Command("mosquitto_pub", "-h", "127.0.0.1", "-p", port(p.mqtt), "-u", "kalmesh", "-P", password,
			"-t", "kalmesh/rooms/measurement/hall", "-m", "19")).Wait()
	}
	if kitchen := p.nextKitchen(t, readHall); math.Abs(kitchen-21.5) > 0.1 {
		t.Errorf("with its thermometer silent, the kitchen is %v", kitchen)
	}
	p.awaitTemperature(t, 17)
	proctest.StartCommand(t, exec.Command("mosquitto_sub", login...)).Await("kept")
	history := p.compose(t, "exec", "-T", "observer", "kalmesh", "export", "/data", "--readings", "--to", restarted.Format(time.RFC3339))
	if !strings.Contains(history, "21.5") {
		t.Errorf("the readings from before the restart are:\n%s", history)
	}
}

func (p *project) publishTemperature(t *testing.T, password string, temperature float64) *proctest.Process {
	device := proctest.StartCommand(t, exec.Command("mosquitto_pub", "-h", "127.0.0.1", "-p", port(p.mqtt), "-u", "kalmesh", "-P", password,
		"-t", "zigbee2mqtt/kitchen", "-m", fmt.Sprintf(`{"battery": 97, "temperature": %v}`, temperature)))
	device.Wait()
	return device
}

// awaitTemperature reports it from the kitchen until the hall's node knows it.
func (p *project) awaitTemperature(t *testing.T, temperature float64) {
	natstest.Await(t, fmt.Sprint("the hall to hear of ", temperature), func() bool {
		kitchen := p.nextKitchen(t, func() { p.publishTemperature(t, password, temperature) })
		return math.Abs(kitchen-temperature) < 0.1 // the noise's standard deviation
	})
}

// nextKitchen is the kitchen in the next estimate of the hall's node. Until that comes, it
// calls meanwhile every second.
func (p *project) nextKitchen(t *testing.T, meanwhile func()) float64 {
	page, err := nats.Connect("ws://"+p.websocket, nats.UserInfo("kalmesh", password), nats.RetryOnFailedConnect(true))
	natstest.Must(t, err)
	defer page.Close()
	stream, err := page.SubscribeSync("kalmesh.rooms.json.hall")
	natstest.Must(t, err)
	var estimate struct{ Values struct{ Kitchen float64 } }
	natstest.Await(t, "an estimate from the hall", func() bool {
		meanwhile()
		msg, err := stream.NextMsg(time.Second)
		if err == nil {
			natstest.Must(t, json.Unmarshal(msg.Data, &estimate))
		}
		return err == nil
	})
	return estimate.Values.Kitchen
}
