package broker

import (
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// User is a login, and the only subjects that it may use.
type User struct {
	Name, Password     string
	Publish, Subscribe []string
}

// Users returns a user with a new random password for the plant, the observer,
// a read-only watcher and, as "sensor-ID", each sensor.
func Users(s *scenario.Scenario) []User {
	user := func(name string, publish, subscribe []string) User {
		prefix := "kalmesh." + s.Name + "."
		return User{name, rand.Text(), prefixed(prefix, publish), prefixed(prefix, subscribe)}
	}
	users := []User{
		user("plant", []string{"measurement.*", "input", "truth"}, []string{"estimate.*", "central"}),
		user("observer", []string{"central"}, []string{"measurement.*", "input", "truth", "estimate.*"}),
		user("watcher", nil, []string{"measurement.*", "input", "truth", "estimate.*", "central"}),
	}
	sensors := s.Network.Sensors
	for i, neighbors := range s.Network.Neighbors() {
		id := sensors[i].ID
		publish := []string{"delta." + id, "estimate." + id}
		subscribe := []string{"measurement." + id, "input", "hello." + id}
		for _, n := range neighbors {
			publish = append(publish, "hello."+sensors[n].ID)
			subscribe = append(subscribe, "delta."+sensors[n].ID)
		}
		users = append(users, user("sensor-"+id, publish, subscribe))
	}
	return users
}

func prefixed(prefix string, subjects []string) []string {
	for i := range subjects {
		subjects[i] = prefix + subjects[i]
	}
	return subjects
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
