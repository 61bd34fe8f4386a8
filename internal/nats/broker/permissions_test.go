package broker_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const path3 = `
name: lab
model: {A: 0.9, Q: 1}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: c}]
links: path
`

// Every user tries to send and to hear every subject, opposite a user who may
// do anything.
func TestUsersAreConfined(t *testing.T) {
	s, err := scenario.Parse([]byte(path3), "lab.yaml")
	natstest.Must(t, err)
	s.Sources = map[string]scenario.Source{"a": {Subject: "kalmesh.lab.elsewhere"}}
	users := broker.Users(s)
	admin := broker.User{Name: "admin", Password: "p", Publish: []string{">"}, Subscribe: []string{">"}}
	b := natstest.Start(t, broker.Config{File: natstest.File(t, broker.Authorization(append(users, admin)))})
	login := func(u broker.User) *nats.Conn {
		return dial(t, b, nats.UserInfo(u.Name, u.Password), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
	}

	const measurements, estimates = "measurement.a measurement.b measurement.c ", "estimate.a estimate.b estimate.c "
	const hellos, reports = "hello.a hello.b hello.c hello.observer ", "report.a report.b report.c report.observer "
	const json = "json.a json.b json.c json.observer "
	want := map[string]struct{ sends, hears string }{
		"plant":    {measurements + hellos + "input truth", estimates + reports + "central"},
		"observer": {"central report.observer json.observer", measurements + estimates + reports + "elsewhere input truth hello.observer"},
		"watcher":  {"", measurements + estimates + json + "elsewhere input truth central"},
		"gateway":  {measurements + "elsewhere input", json},
		"bridge":   {measurements + "input", json + reports + "bridge"},
		"sensor-a": {"delta.a estimate.a json.a report.a hello.a hello.b", "measurement.a elsewhere input hello.a delta.b"},
		"sensor-b": {"delta.b estimate.b json.b report.b hello.b hello.a hello.c", "measurement.b input hello.b delta.a delta.c"},
		"sensor-c": {"delta.c estimate.c json.c report.c hello.c hello.b", "measurement.c input hello.c delta.b"},
		"device-a": {"measurement.a elsewhere", ""},
		"device-b": {"measurement.b", ""},
	}
	if len(users) != len(want) {
		t.Fatalf("got %d users, want %d", len(users), len(want))
	}
	subjects := append(inLab(measurements+estimates+hellos+reports+json+"bridge elsewhere delta.a delta.b delta.c input truth central"),
		"kalmesh.other.input", "_INBOX.x")
	for _, u := range users {
		if got := delivered(t, login(u), login(admin), subjects); !slices.Equal(got, inLab(want[u.Name].sends)) {
			t.Errorf("%s can send %v", u.Name, got)
		}
		if got := delivered(t, login(admin), login(u), subjects); !slices.Equal(got, inLab(want[u.Name].hears)) {
			t.Errorf("%s can hear %v", u.Name, got)
		}
	}
}

func inLab(names string) []string {
	subjects := strings.Fields(names)
	for i := range subjects {
		subjects[i] = "kalmesh.lab." + subjects[i]
	}
	slices.Sort(subjects)
	return subjects
}

// delivered returns the subjects that get through, by name or by wildcard.
func delivered(t *testing.T, from, to *nats.Conn, subjects []string) []string {
	t.Helper()
	inbox := make(chan *nats.Msg, 1000)
	for _, subject := range append([]string{">", "kalmesh.lab.>", "kalmesh.lab.delta.*"}, subjects...) {
		_, err := to.ChanSubscribe(subject, inbox)
		natstest.Must(t, err)
	}
	natstest.Must(t, to.Flush())
	for _, subject := range subjects {
		natstest.Must(t, from.Publish(subject, nil))
	}
	natstest.Must(t, from.Flush())
	natstest.Must(t, to.Flush())
	var got []string
	for len(inbox) > 0 {
		got = append(got, (<-inbox).Subject)
	}
	slices.Sort(got)
	return slices.Compact(got)
}
