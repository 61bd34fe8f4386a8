package peer

import "math"

const (
	deltaFields   = 18
	forwardFields = 6 // and 3 more with an estimate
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
	if d.Forward.Session == 0 {
		w.Nil()
	} else {
		c.writeForward(&d.Forward)
	}
	return w.Message()
}

func (c *Codec) writeForward(f *Forward) {
	w, hasEstimate := &c.w, len(f.X) > 0 || f.Doubt != 0
	if hasEstimate {
		w.Array(forwardFields + 3)
	} else {
		w.Array(forwardFields)
	}
	w.Uint(uint64(f.Session))
	w.Uint(uint64(f.Listing))
	w.Int(int64(f.Depth))
	w.Uint(uint64(f.Uncertainty))
	w.Bytes(f.Readings)
	c.writeCounters(f.Acks)
	if hasEstimate {
		w.Packed(f.X)
		w.Packed(f.Covariance)
		w.Int(int64(f.Doubt))
	}
}

func (c *Codec) readDelta(d *Delta) {
	r := &c.r
	d.Reset()
	d.Header, d.Clock, d.Age, d.Round = c.readHeader(), Clock(c.octet()), c.octet(), c.small(math.MaxUint8)
	d.Formation, d.Digest, d.Held = r.Uint32(), r.Uint32(), c.readHeld()
	d.Inputs, d.Loss, d.Excess, d.Doubt = r.Uint32(), c.octet(), c.octet(), c.small(math.MaxUint16)
	d.Values, d.Missed = r.Packed(d.Values), c.readCounters(d.Missed)
	d.Targets = append(d.Targets, r.Bytes()...)
	if !r.Nil() {
		c.readForward(&d.Forward)
	}
}

func (c *Codec) readForward(f *Forward) {
	r := &c.r
	fields := r.Array()
	f.Session, f.Listing, f.Depth, f.Uncertainty = r.Uint32(), r.Uint32(), c.small(math.MaxUint16), uint16(r.Uint(math.MaxUint16)&math.MaxUint16)
	f.Readings, f.Acks = append(f.Readings, r.Bytes()...), c.readCounters(f.Acks)
	if fields == forwardFields+3 {
		f.X, f.Covariance, f.Doubt = r.Packed(f.X), r.Packed(f.Covariance), c.small(math.MaxUint16)
	} else if fields != forwardFields {
		r.Fail("a list has the wrong length")
	}
	if f.Session == 0 || !f.Readings.valid(&c.reading) {
		r.Fail("its readings are damaged")
	}
}
