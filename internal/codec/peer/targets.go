package peer

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
)

// TargetNews is a Delta's part in a scenario with targets. Once decoded, its bytes are
// part of the message.
type TargetNews struct {
	Held    []HeldBatches
	Batches []Batch
	// Edition changes whenever the sender's estimates gain by more than the readings that it passes on.
	Edition uint32
	Wants   []uint32 // a hash of the id of each neighbour whose States it asks for
	// Answers says that States has all the sender's targets, but for those that the batches describe in full.
	Answers bool
	States  []TargetState
}

// HeldBatches says which of a sensor's batches a node has.
type HeldBatches struct {
	Sensor uint32 // its key
	Ages   uint64 // bit t for that of t ticks before the message
}

// Batch is all that one sensor had newly read on one tick. It never changes, so it is
// passed on as it is.
type Batch struct {
	Sensor   uint32
	Age      int
	Readings []byte // of [Codec.AddToBatch] and [Codec.EndBatch]
}

// TargetReading is a sensor's values for one target and tick, less its offset.
type TargetReading struct {
	Target      []byte
	Age         int // in ticks before its batch's
	Count       int // how many readings Y is the mean of
	Y, Variance []float64
}

// TargetState is all that a node knows of a target at one tick.
type TargetState struct {
	ID                  string
	Born, LastRead, Gap int64
	Tick                int64
	Uncertainty         float64 // the mean log₂ variance
	Doubtful            bool    // readings have yet to confirm it
	Snapshot            []byte  // of the window
}

// EncodeTargetNews encodes n, for [Delta.Targets].
func (c *Codec) EncodeTargetNews(n *TargetNews) []byte {
	w := &c.w
	w.Reset()
	writeList(c, n.Held, func(h *HeldBatches) {
		w.Uint(uint64(h.Sensor))
		w.Uint(h.Ages)
	})
	writeList(c, n.Batches, func(b *Batch) {
		w.Uint(uint64(b.Sensor))
		w.Int(int64(b.Age))
		w.Bytes(b.Readings)
	})
	w.Uint(uint64(n.Edition))
	writeList(c, n.Wants, func(name *uint32) { w.Uint(uint64(*name)) })
	w.Bool(n.Answers)
	writeList(c, n.States, func(s *TargetState) {
		w.Text(s.ID)
		for _, tick := range [...]int64{s.Born, s.LastRead, s.Gap, s.Tick} {
			c.writeTick(tick)
		}
		w.Float(s.Uncertainty)
		w.Bool(s.Doubtful)
		w.Bytes(s.Snapshot)
	})
	return w.Message()
}

// DecodeTargetNews reuses the memory of n.
func (c *Codec) DecodeTargetNews(data []byte, n *TargetNews) error {
	r := &c.r
	r.Unbounded = true
	r.Reset(data)
	n.Held = readList(c, n.Held, func() HeldBatches { return HeldBatches{r.Uint32(), r.Uint(math.MaxUint64)} })
	n.Batches = readList(c, n.Batches, func() Batch { return Batch{r.Uint32(), c.small(math.MaxUint16), r.Bytes()} })
	n.Edition, n.Wants, n.Answers = r.Uint32(), readList(c, n.Wants, r.Uint32), r.Bool()
	n.States = readList(c, n.States, func() TargetState {
		return TargetState{
			ID: r.Text("", sample.MaxTarget), Born: c.readTick(), LastRead: c.readTick(), Gap: c.readTick(), Tick: c.readTick(),
			Uncertainty: r.Float(), Doubtful: r.Bool(), Snapshot: r.Bytes(),
		}
	})
	return r.Close()
}

// AddToBatch appends a reading to a batch's.
func (c *Codec) AddToBatch(readings []byte, m *TargetReading) []byte {
	w := &c.w
	w.Reset()
	w.Bytes(m.Target)
	w.Int(int64(m.Age))
	w.Int(int64(m.Count))
	w.Floats(m.Y)
	w.Floats(m.Variance)
	return append(readings, w.Message()...)
}

// EndBatch follows a batch's last reading.
func (c *Codec) EndBatch(readings []byte) []byte {
	c.w.Reset()
	c.w.Nil()
	return append(readings, c.w.Message()...)
}

// ReadBatch decodes each of a batch's readings into m, and calls visit. It stops at one that is damaged.
func (c *Codec) ReadBatch(readings []byte, m *TargetReading, visit func()) {
	r := &c.r
	r.Unbounded = true
	r.Reset(readings)
	for !r.Nil() {
		m.Target, m.Age, m.Count = r.Bytes(), c.small(math.MaxUint16), c.small(math.MaxUint16)
		m.Y, m.Variance = r.Floats(m.Y), r.Floats(m.Variance)
		if r.Failed() || len(m.Target) == 0 || len(m.Target) > sample.MaxTarget || slices.ContainsFunc(m.Variance, math.IsNaN) {
			return
		}
		visit()
	}
}
