package actor

import (
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func TestANodeThatLagsAndSkipsIsNotTakenForDead(t *testing.T) {
	sc, err := scenario.Parse([]byte("period: 1s\nmodel: {A: 1, Q: 1}\nsensors: [{id: a, C: 1, R: 1}]"), "test.yaml")
	if err != nil {
		t.Fatal(err)
	}
	w := newWatchlist(sc, orDiscard(nil))
	node, k := w.nodes[0], int64(0)
	node.view.Up = true
	for frame := int64(1); frame <= 400; frame++ {
		w.follow(frame, &tickBuffer{})
		// It takes ever longer for a tick, and skips when it is 32 behind. In the end it dies.
		if frame <= 200 && frame%min(frame/8+1, 6) == 0 {
			if k++; frame-k > 32 {
				k = frame
			}
			w.followPace(time.Unix(frame, 0), node, k, frame)
		}
		if frame == 200 && (len(w.events) == 0 || w.events[0].Kind != "overload" || !node.view.Up) {
			t.Errorf("while it ran, the events were %v", w.events)
		}
	}
	if node.view.Up {
		t.Error("it is still up, long after its last estimate")
	}
}
