package peer

import "math"

// NoInput is the tick of the input of a node that has had no known input.
const NoInput = -1

// Input is the known input of a tick.
type Input struct {
	Tick int64
	U    []float64
	// Counts says how many messages each value of U rests on: 0 for a part that was not
	// given on this tick, and more than 1 for a sum of increments. Empty is 1 for all.
	Counts []uint64
}

// HeldInputs says which known inputs a node has on some tick.
type HeldInputs struct {
	Tick   int64  // of the last
	Recent uint16 // bit t for the tick t before this one
	// Shortfall tells apart two nodes that have inputs on the same ticks: it falls with
	// each part that a node learns of. It is 0 while every input comes whole.
	Shortfall int64
}

// Lacks reports whether other has one that h does not.
func (h HeldInputs) Lacks(other HeldInputs) bool {
	if h.Tick == other.Tick && h.Recent == other.Recent {
		return h.Shortfall > other.Shortfall
	}
	return h.Tick < other.Tick || other.Recent&^h.Recent != 0
}

func (c *Codec) writeInput(in *Input) {
	c.w.Array(3)
	c.writeTick(in.Tick)
	c.w.Packed(in.U)
	c.writeCounters(in.Counts)
}

func (c *Codec) readInput() Input {
	c.r.Tuple(3)
	return Input{Tick: c.readTick(), U: c.r.Packed(nil), Counts: c.readCounters(nil)}
}

// writeHeld writes two values. The second is a list only if inputs come in parts.
func (c *Codec) writeHeld(h HeldInputs) {
	c.writeTick(h.Tick)
	if h.Shortfall != 0 {
		c.w.Array(2)
		c.w.Uint(uint64(h.Shortfall))
	}
	c.w.Uint(uint64(h.Recent))
}

func (c *Codec) readHeld() HeldInputs {
	h := HeldInputs{Tick: c.readTick()}
	if c.r.IsArray() {
		c.r.Tuple(2)
		h.Shortfall = int64(c.r.Uint(math.MaxUint64))
	}
	h.Recent = uint16(c.r.Uint(math.MaxUint16) & math.MaxUint16)
	return h
}
