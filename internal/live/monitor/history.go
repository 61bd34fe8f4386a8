package monitor

import (
	"slices"
	"time"
)

// The history is as long and as fine as a chart can show, and small beside the
// network's own memory.
const (
	historyInterval = 200 * time.Millisecond
	historyLength   = 240
	historyNumbers  = 1 << 18
	numbersPerNode  = 40 // besides its vectors
)

// history keeps some recent pictures. With a period of minutes, a page that began
// its own when it was opened would stay empty for an hour.
type history struct {
	pictures []Snapshot
	last     time.Time
}

func (h *history) due(now time.Time) bool { return now.Sub(h.last) >= historyInterval }

func (h *history) add(now time.Time, s Snapshot) {
	numbers := (len(s.Nodes) + len(s.Targets) + 1) * (numbersPerNode + 2*len(s.States) + 2*len(s.Outputs))
	excess := len(h.pictures) + 1 - min(max(historyNumbers/numbers, 1), historyLength)
	h.pictures, h.last = append(slices.Delete(h.pictures, 0, max(excess, 0)), s), now
}

// History returns earlier snapshots of this run, oldest first and without their
// links and events. They must not be changed.
func (m *Monitor) History() []Snapshot {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.history.pictures)
}
