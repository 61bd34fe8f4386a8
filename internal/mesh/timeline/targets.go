package timeline

import (
	"time"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Date gives a tick to a reading of a target, which the caller holds. More may follow for
// that tick, so it goes on waiting until a reading with no values and no target has come.
// Only a reading with no k ends the wait, as its device knows nothing of ticks.
func (t *Timeline) Date(now time.Time, m *wire.Measurement) (int64, Dating, Fate, error) {
	stamp := Stamp{m.Run, m.K, m.T}
	k, verdict, err := t.clock.Place(now, stamp, t.clock.Next(t.lastRead, t.Opened()))
	dating := t.clock.Dating(stamp)
	if !t.follow(now, verdict) || t.clock.Started() && (k <= t.closed-t.config.Window || k > t.horizon()) {
		return k, dating, Stray, err
	}
	if t.lastRead, t.newest = k, max(t.newest, k); dating != ByCount {
		slot, _ := t.readings.At(k)
		slot.Came = true
	}
	if t.clock.Started() && k <= t.Opened() {
		t.absences &^= 1 << max(t.closed-k, 0)
		return k, dating, Late, err
	}
	return k, dating, Timely, err
}
