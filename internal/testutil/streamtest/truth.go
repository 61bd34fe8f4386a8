package streamtest

// Truth is the plant's state on a tick, or nil if it has not come.
func (s *Streams) Truth(k int64) []float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tick(k).Truth
}
