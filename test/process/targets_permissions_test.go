//go:build unix

package process

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

func TestProcessesWithTheirOwnUsersTrackTargets(t *testing.T) {
	sc := natstest.File(t, `
name: pets
period: 0
json_stream: true
targets: [cat, "dog *.>"]
model: {A: 1, Q: 1}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}]
links: path`)
	users := regexp.MustCompile(`password: "\w+"`).ReplaceAllString(proctest.Start(t, "kalmesh", "permissions", sc).Succeed(), `password: "p"`)
	_, url := proctest.Broker(t, "--config", natstest.File(t, users))
	start := func(user, program string, args ...string) *proctest.Process {
		return proctest.Start(t, program, append(args, "--scenario", sc, "--nats", url, "--user", user, "--password=p")...)
	}
	watch, observer := start("watcher", "kalmesh", "watch"), start("observer", "observer")
	all := []*proctest.Process{watch, observer, start("sensor-a", "sensor", "--id=a"), start("sensor-b", "sensor", "--id=b"), start("plant", "plant")}
	watch.Await(`tick \d{3} +b +dog \*\.> +ok`)
	if summary := observer.Signal(os.Interrupt).Succeed(); !regexp.MustCompile(`(?s)and 2 targets.*against the truth.*\nb +ok +\S+ +\S+ +1\.00`).MatchString(summary) {
		t.Errorf("with both readings, b should have the central filter's error:\n%s", summary)
	}
	for _, p := range all {
		if log := p.Stderr.String(); strings.Contains(log, "forbids") || strings.Contains(log, "do not answer") {
			t.Errorf("%s logged:\n%s", p, log)
		}
	}
}
