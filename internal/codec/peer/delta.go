package peer

import "math"

const (
	deltaFields   = 18
	forwardFields = 8
	gossipFields  = 8
)

// Decode reads a message from a neighbour. It returns the gossip, if that is
// what it is, and otherwise fills delta, reusing its memory.
func (c *Codec) Decode(data []byte, delta *Delta) (*Gossip, error) {
	k, fields, err := c.open(data)
	if err != nil {
		return nil, err
	}
	var gossip *Gossip
	switch {
	case k == kindDelta && fields == deltaFields:
		c.readDelta(delta)
	case k == kindGossip && fields == gossipFields:
		gossip = c.readGossip()
	default:
		c.r.Fail("it is of an unknown kind")
	}
	if err := c.r.Close(); err != nil {
		return nil, err
	}
	return gossip, nil
}

func (c *Codec) writeHeader(h Header) {
	c.w.Uint(uint64(h.Model))
	c.w.Uint(uint64(h.Run))
	c.writeTick(h.Tick)
}

func (c *Codec) readHeader() Header {
	return Header{Model: c.r.Uint32(), Run: c.r.Uint32(), Tick: c.readTick()}
}

// EncodeDelta encodes d.
func (c *Codec) EncodeDelta(d *Delta) []byte {
	w := c.begin(kindDelta, deltaFields)
	c.writeHeader(d.Header)
	w.Uint(uint64(d.Clock))
	w.Uint(uint64(d.Age))
	w.Int(int64(d.Round))
	w.Uint(uint64(d.Formation))
	w.Uint(uint64(d.Digest))
	c.writeHeld(d.Held)
	w.Uint(uint64(d.Inputs))
	w.Uint(uint64(d.Loss))
	w.Uint(uint64(d.Excess))
	w.Int(int64(d.Doubt))
	w.Packed(d.Values)
	c.writeCounters(d.Missed)
	w.Bytes(d.Targets)
	if f := &d.Forward; f.Session == 0 {
		w.Nil()
	} else {
		w.Array(forwardFields)
		w.Uint(uint64(f.Session))
		w.Int(int64(f.Depth))
		w.Float(f.Uncertainty)
		w.Bytes(f.Readings)
		c.writeCounters(f.Acks)
		w.Packed(f.X)
		w.Packed(f.Covariance)
		w.Int(int64(f.Doubt))
	}
	return w.Message()
}

func (c *Codec) readDelta(d *Delta) {
	r := &c.r
	d.Reset()
	d.Header, d.Clock, d.Age, d.Round = c.readHeader(), Clock(c.octet()), c.octet(), c.small(math.MaxUint8)
	d.Formation, d.Digest, d.Held = r.Uint32(), r.Uint32(), c.readHeld()
	d.Inputs, d.Loss, d.Excess, d.Doubt = r.Uint32(), c.octet(), c.octet(), c.small(math.MaxUint16)
	d.Values, d.Missed = r.Packed(d.Values), c.readCounters(d.Missed)
	d.Targets = append(d.Targets, r.Bytes()...)
	if r.Nil() {
		return
	}
	r.Tuple(forwardFields)
	f := &d.Forward
	f.Session, f.Depth, f.Uncertainty = r.Uint32(), c.small(math.MaxUint16), r.Float()
	f.Readings, f.Acks = append(f.Readings, r.Bytes()...), c.readCounters(f.Acks)
	f.X, f.Covariance, f.Doubt = r.Packed(f.X), r.Packed(f.Covariance), c.small(math.MaxUint16)
	if f.Session == 0 || !f.Readings.valid() {
		r.Fail("its readings are damaged")
	}
}
