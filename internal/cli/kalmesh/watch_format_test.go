package kalmesh

import (
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

func TestWatchShowsFaultsTheUnseenAndTheCause(t *testing.T) {
	e := wire.Estimate{
		Node: "a", Status: wire.Degraded, Cause: "unseen", Reason: "no reading shows attic", Unseen: []string{"attic", "\x1b[2J"},
		Faulty: []wire.Fault{{Sensor: "s2", Kind: "stuck"}, {Sensor: "s7", Kind: "drift"}},
	}
	for json, want := range map[bool]string{
		false: "faulty s2:stuck s7:drift unseen attic,?[2J no reading shows attic",
		true:  `"cause":"unseen","faulty":{"s2":"stuck","s7":"drift"},"unseen":["attic","\u001b[2J"]}`,
	} {
		format := watchFormat{json: json}
		if line, err := format.line("home", &e); err != nil || !strings.HasSuffix(line, want) {
			t.Errorf("got %s, %v\nwant %s", line, err, want)
		}
	}
}
