package membership

import "github.com/kalmesh/kalmesh/internal/codec/peer"

// InboxTicks is how many ticks of a neighbour's messages are held.
const InboxTicks = 8

// inbox holds a neighbour's messages until their tick and round.
type inbox struct {
	rounds    int64
	envelopes []envelope
	newest    int64 // the position of the latest that has come, or −1
}

// envelope is one message, or word that it was lost.
type envelope struct {
	filled, lost bool
	delta        peer.Delta
}

func newInbox(rounds int) inbox {
	return inbox{rounds: int64(rounds), envelopes: make([]envelope, InboxTicks*rounds), newest: -1}
}

func (in *inbox) position(k int64, round int) int64 { return k*in.rounds + int64(round) }

func (in *inbox) envelope(k int64, round int) *envelope {
	return &in.envelopes[in.position(k%InboxTicks, round)]
}

// put takes a message for a tick after the closed one. One too far ahead to be held
// still ends the wait for those before it.
func (in *inbox) put(d *peer.Delta, lost bool, closed int64) {
	in.newest = max(in.newest, in.position(d.Tick, d.Round))
	e := in.envelope(d.Tick, d.Round)
	if repeat := e.filled && !e.lost && e.delta.Tick == d.Tick; repeat || d.Tick > closed+InboxTicks {
		return
	}
	if cap(e.delta.Forward.Readings) == 0 && len(d.Forward.Readings) > 0 {
		e.delta.Forward.Readings = in.spareReadings(closed)
	}
	e.filled, e.lost = true, lost
	e.delta.CopyFrom(d)
}

// spareReadings takes the memory of a closed tick's readings, which nothing reads again. They
// grow with the network, so the envelopes pass a few lists round in place of one each.
func (in *inbox) spareReadings(closed int64) (spare peer.Readings) {
	for i := range in.envelopes {
		if d := &in.envelopes[i].delta; d.Tick <= closed && cap(d.Forward.Readings) > 0 {
			spare, d.Forward.Readings = d.Forward.Readings, nil
			break
		}
	}
	return spare
}

// Message returns nil if the message has not come.
func (in *inbox) Message(k int64, round int) *peer.Delta {
	if e := in.envelope(k, round); e.filled && !e.lost && e.delta.Tick == k {
		return &e.delta
	}
	return nil
}

func (in *inbox) empty() {
	for i := range in.envelopes {
		in.envelopes[i].filled = false
	}
	in.newest = -1
}
