package replay

import (
	"sync"

	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
)

// keptTimes is far more ticks than an estimate can lag behind its readings.
const keptTimes = 1 << 14

// recentTimes hands the times of a replay to other goroutines.
type recentTimes struct {
	mu    sync.Mutex
	ring  []sensorlog.Time
	count int64
}

func (r *recentTimes) add(t sensorlog.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.ring) < keptTimes {
		r.ring = append(r.ring, t)
	} else {
		r.ring[r.count%keptTimes] = t
	}
	r.count++
}

func (r *recentTimes) at(tick int64) (sensorlog.Time, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if tick > r.count || tick <= r.count-int64(len(r.ring)) {
		return sensorlog.Time{}, false
	}
	return r.ring[(tick-1)%keptTimes], true
}
