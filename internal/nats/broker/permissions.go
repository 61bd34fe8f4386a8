package broker

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/internal/nats/bridge"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// User is a login, and the only subjects that it may use.
type User struct {
	Name, Password     string
	Publish, Subscribe []string
}

// Users returns a user with a new random password for the plant, the observer,
// a read-only watcher, a gateway that speaks for every device, the bridge, each
// sensor as "sensor-ID", and its device as "device-ID".
func Users(s *scenario.Scenario) []User {
	on, all := wire.Subjects(s.Name), wire.All
	user := func(name string, publish, subscribe []string) User {
		return User{name, rand.Text(), publish, subscribe}
	}
	// What is said of a target goes to a subject below the usual one, and a tick has an end of its own.
	estimates := func(subjects ...string) []string { return subjects }
	tick := func(string) []string { return nil }
	if s.Targets != nil {
		estimates = func(subjects ...string) (below []string) {
			for _, subject := range subjects {
				below = append(below, subject, subject+"."+all)
			}
			return below
		}
		tick = func(id string) []string { return []string{on.Tick(id)} }
	}
	readings := func(id string) []string { return payload.NewRouter(s, id, nil).Subjects() }
	inputs := payload.InputSubjects(s)
	streams := slices.Concat(readings(all), inputs, estimates(on.Truth(), on.Estimate(all)), tick(all))
	// MQTT's filter json/# subscribes to json.> and to json itself.
	json := []string{on.JSON(">"), strings.TrimSuffix(on.JSON(""), ".")}
	users := []User{
		user("plant",
			slices.Concat([]string{on.Measurement(all), on.Input()}, estimates(on.Truth()), []string{on.Hello(all)}),
			slices.Concat(estimates(on.Estimate(all), on.Central()), tick(all), []string{on.Report(all)})),
		user("observer",
			slices.Concat(estimates(on.Central(), on.JSON("observer")), tick("observer"), []string{on.Report("observer")}),
			slices.Concat(streams, []string{on.Report(all), on.Hello("observer")})),
		user("watcher", nil, slices.Concat(streams, estimates(on.Central()), json)),
		user("gateway", slices.Concat(readings(all), inputs), json),
		user("bridge", []string{on.Measurement(all), on.Input()}, []string{on.JSON(">"), on.Report(all), bridge.StatusSubject(on)}),
	}
	sensors := s.Network.Sensors
	for i, neighbors := range s.Network.Neighbors() {
		id := sensors[i].ID
		publish := slices.Concat(estimates(on.Estimate(id), on.JSON(id)), tick(id), []string{on.Delta(id), on.Report(id), on.Hello(id)})
		subscribe := slices.Concat(readings(id), inputs, []string{on.Hello(id)})
		for _, n := range neighbors {
			publish = append(publish, on.Hello(sensors[n].ID))
			subscribe = append(subscribe, on.Delta(sensors[n].ID))
		}
		users = append(users, user("sensor-"+id, publish, subscribe))
		if sensors[i].Rows() > 0 {
			users = append(users, user("device-"+id, readings(id), nil))
		}
	}
	return users
}

// Authorization writes users as a block of a nats-server configuration.
func Authorization(users []User) string {
	var block strings.Builder
	block.WriteString("authorization {\n  users: [\n")
	for _, u := range users {
		fmt.Fprintf(&block, `    {
      user: %q, password: %q
      permissions: {
        publish: %s
        subscribe: %s
      }
    }
`, u.Name, u.Password, rule(u.Publish), rule(u.Subscribe))
	}
	block.WriteString("  ]\n}\n")
	return block.String()
}

func rule(allowed []string) string {
	if len(allowed) == 0 {
		return `{deny: [">"]}` // to NATS an empty allow list allows everything
	}
	quoted := make([]string, len(allowed))
	for i, subject := range allowed {
		quoted[i] = strconv.Quote(subject)
	}
	return "{allow: [" + strings.Join(quoted, ", ") + "]}"
}
