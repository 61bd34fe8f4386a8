package bridge

import (
	"fmt"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/nats/mqttconn"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func TestOnlyAForgottenTargetGivesUpItsEntities(t *testing.T) {
	sc := &scenario.Scenario{Name: "n", States: []string{"x"}, Targets: &scenario.Targets{Forget: time.Hour}}
	announced := map[string]bool{}
	h := newHomeAssistant(sc, "ha", func(m mqttconn.Message) bool {
		announced[m.Topic] = len(m.Data) > 0
		return true
	})
	now := time.Unix(0, 0)
	hear := func(id string) {
		now = now.Add(time.Second)
		h.observe(now, h.central+"/"+id, fmt.Appendf(nil, `{"target": %q}`, id))
	}
	has := func(id string) bool {
		h.update(now, nil)
		return announced[h.prefix+objectID("output_"+id+" x")+"/config"]
	}
	for i := range mostTargets {
		hear(fmt.Sprint("t", i))
	}
	if hear("late"); has("late") || !has("t0") {
		t.Error("a newcomer took the place of a live target")
	}
	now = now.Add(2 * time.Hour)
	hear("t0")
	if hear("late"); !has("late") || !has("t0") || has("t1") || !has("t2") {
		t.Error("the newcomer should have the place of t1 alone")
	}
}
