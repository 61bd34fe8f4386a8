package peer

import (
	"math"
	"slices"
)

// EncodeGossip encodes g.
func (c *Codec) EncodeGossip(g *Gossip) []byte {
	w := c.begin(kindGossip, gossipFields)
	c.writeHeader(g.Header)
	w.Bool(g.Leaving)
	writeList(c, g.Records, c.writeRecord)
	if g.Formation == nil {
		w.Nil()
	} else {
		c.writeFormation(g.Formation)
	}
	if g.Hint == nil {
		w.Nil()
	} else {
		w.Array(4)
		c.writeBelief(&g.Hint.Belief)
		w.Bool(g.Hint.Consensus)
		w.Bytes(g.Hint.Snapshot)
		w.Bool(g.Hint.Doubtful)
	}
	writeList(c, g.Inputs, c.writeInput)
	return w.Message()
}

func (c *Codec) readGossip() *Gossip {
	g := &Gossip{Header: c.readHeader(), Leaving: c.r.Bool(), Records: readList(c, nil, c.readRecord)}
	if !c.r.Nil() {
		g.Formation = c.readFormation()
	}
	if !c.r.Nil() {
		c.r.Tuple(4)
		g.Hint = &Hint{Belief: c.readBelief(), Consensus: c.r.Bool(), Snapshot: append([]byte(nil), c.r.Bytes()...), Doubtful: c.r.Bool()}
	}
	g.Inputs = readList(c, nil, c.readInput)
	return g
}

// EncodeRecord gives the bytes by which two records are compared.
func (c *Codec) EncodeRecord(r *Record) []byte {
	c.w.Reset()
	c.writeRecord(r)
	return c.w.Message()
}

const recordFields, formationFields = 9, 9

func (c *Codec) writeRecord(r *Record) {
	c.w.Array(recordFields)
	c.writeSensor(&r.Sensor)
	c.w.Uint(r.Version)
	c.writeTick(r.Tick)
	c.w.Uint(r.Asked)
	c.w.Uint(r.Epoch)
	writeList(c, r.Links, func(n *Neighbor) {
		c.w.Array(2)
		c.w.Text(n.ID)
		c.w.Float(n.Weight)
	})
	c.w.Uint(uint64(r.Objection.Ground))
	c.writeTick(r.Objection.Since)
	c.w.Bool(r.Objection.Suspect)
}

func (c *Codec) readRecord() Record {
	c.r.Tuple(recordFields)
	return Record{
		Sensor: c.readSensor(), Version: c.r.Uint(maxCounter), Tick: c.readTick(), Asked: c.r.Uint(maxCounter), Epoch: c.r.Uint(maxCounter),
		Links: readList(c, nil, func() Neighbor {
			c.r.Tuple(2)
			return Neighbor{ID: c.readID(), Weight: c.readWeight()}
		}),
		Objection: Objection{Ground: Ground(c.octet()), Since: c.readTick(), Suspect: c.r.Bool()},
	}
}

func (c *Codec) writeFormation(f *Formation) {
	c.w.Array(formationFields)
	c.w.Uint(uint64(f.ID))
	c.w.Uint(f.Epoch)
	c.w.Text(f.Proposer)
	c.w.Bytes(f.Plan)
	c.writeCounters(f.Asked)
	c.w.Packed(f.Loop)
	c.w.Uint(uint64(f.Reason.Obstacle))
	c.w.Text(f.Reason.Text)
	c.writeBelief(&f.Seed)
}

func (c *Codec) readFormation() *Formation {
	r := &c.r
	r.Tuple(formationFields)
	return &Formation{
		ID: r.Uint32(), Epoch: r.Uint(maxCounter), Proposer: c.readID(), Plan: slices.Clone(r.Bytes()),
		Asked: c.readCounters(nil), Terms: Terms{Loop: r.Packed(nil), Reason: Reason{Obstacle(c.octet()), r.Text("", maxText)}, Seed: c.readBelief()},
	}
}

func (c *Codec) writeBelief(b *Belief) {
	c.w.Array(3)
	c.writeTick(b.Tick)
	c.w.Packed(b.X)
	c.w.Packed(b.Covariance)
}

func (c *Codec) readBelief() Belief {
	c.r.Tuple(3)
	return Belief{Tick: c.readTick(), X: c.r.Packed(nil), Covariance: c.r.Packed(nil)}
}

// EncodePlan returns p in memory of its own.
func EncodePlan(p Plan) []byte {
	var c Codec
	c.begin(kindPlan, 2)
	writeList(&c, p.Members, c.writeSensor)
	writeList(&c, p.Links, func(l *Link) {
		c.w.Array(3)
		c.w.Int(int64(l.From))
		c.w.Int(int64(l.To))
		c.w.Float(l.Weight)
	})
	return c.w.Message()
}

// DecodePlan reads the Plan of a Formation.
func DecodePlan(data []byte) (Plan, error) {
	var c Codec
	if err := c.expect(data, kindPlan, 2); err != nil {
		return Plan{}, err
	}
	p := Plan{Members: readList(&c, nil, c.readSensor)}
	p.Links = readList(&c, nil, func() Link {
		c.r.Tuple(3)
		l := Link{From: c.small(math.MaxInt32), To: c.small(math.MaxInt32), Weight: c.readWeight()}
		if max(l.From, l.To) >= len(p.Members) {
			c.r.Fail("a link leads to no member")
		}
		return l
	})
	return p, c.r.Close()
}
