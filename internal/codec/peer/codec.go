package peer

import (
	"errors"
	"math"

	"github.com/kalmesh/kalmesh/internal/codec/pack"
)

// Version is that of every layout in this package.
const Version = 3

// ErrVersion is a message from a release with another layout.
var ErrVersion = errors.New("the message is from another version of kalmesh; run one version on all nodes")

type kind uint64

const (
	kindDelta kind = iota
	kindGossip
	kindHello
	kindReport
	kindPlan
)

const (
	maxID   = 64
	maxText = 4096
	// A sensor's formulas, with their constants written out.
	maxFormula = 1 << 22
	maxTick    = 1<<53 + 1
	// Counters stay far from overflow, whatever a message claims.
	maxCounter = 1 << 62
)

// Codec encodes and decodes. What it encodes is valid until its next call. The
// zero value is ready to use, by one goroutine at a time.
type Codec struct {
	w pack.Writer
	r pack.Reader
	// expanded counts the entries of the noise matrices that this message has as diagonals.
	expanded int
	reading  Reading // for checking a list of them
}

func (c *Codec) begin(k kind, fields int) *pack.Writer {
	c.w.Reset()
	c.expanded = 0
	c.w.Array(fields + 2)
	c.w.Uint(Version)
	c.w.Uint(uint64(k))
	return &c.w
}

// open reads up to a message's first field, and returns its kind and their count.
func (c *Codec) open(data []byte) (k kind, fields int, err error) {
	c.r.Unbounded = true // a formation grows with the network, and the mailbox bounds it
	c.r.Reset(data)
	c.expanded = 0
	fields = c.r.Array() - 2
	if version := c.r.Uint(math.MaxUint64); !c.r.Failed() && version != Version {
		return 0, 0, ErrVersion
	}
	return kind(c.r.Uint(math.MaxUint8)), fields, nil
}

func (c *Codec) expect(data []byte, wanted kind, wantedFields int) error {
	k, fields, err := c.open(data)
	if k != wanted || fields != wantedFields {
		c.r.Fail("it is of an unknown kind")
	}
	return err
}

// small reads a whole number up to a limit that an int holds.
func (c *Codec) small(limit uint32) int { return int(c.r.Uint(uint64(limit)) & math.MaxInt32) }

func (c *Codec) octet() uint8 { return uint8(c.r.Uint(math.MaxUint8) & math.MaxUint8) }

// Ticks start at −1, and go as one more.
func (c *Codec) writeTick(tick int64) { c.w.Int(tick + 1) }

func (c *Codec) readTick() int64 { return int64(c.r.Uint(maxTick)&math.MaxInt64) - 1 }

// readID refuses an id that could not be part of a subject.
func (c *Codec) readID() string {
	id := c.r.Text("", maxID)
	for _, b := range []byte(id) {
		if letter := b | 0x20; (letter < 'a' || letter > 'z') && (b < '0' || b > '9') && b != '_' && b != '-' {
			id = ""
		}
	}
	if id == "" {
		c.r.Fail("an id is not valid")
	}
	return id
}

func (c *Codec) readWeight() float64 {
	weight := c.r.Float()
	if !(weight > 0 && weight <= math.MaxFloat64) {
		c.r.Fail("a link's weight is not positive")
	}
	return weight
}

func writeList[T any](c *Codec, list []T, write func(*T)) {
	c.w.Array(len(list))
	for i := range list {
		write(&list[i])
	}
}

// readList grows its result as items arrive, so a false length costs nothing.
func readList[T any](c *Codec, list []T, read func() T) []T {
	list = list[:0]
	for count := c.r.Array(); count > 0 && !c.r.Failed(); count-- {
		list = append(list, read())
	}
	return list
}

func (c *Codec) writeCounters(list []uint64) { writeList(c, list, func(v *uint64) { c.w.Uint(*v) }) }

func (c *Codec) readCounters(list []uint64) []uint64 {
	return readList(c, list, func() uint64 { return c.r.Uint(math.MaxUint64) })
}

func (c *Codec) writeSensor(s *Sensor) {
	c.w.Array(6)
	c.w.Text(s.ID)
	c.w.Packed(s.C)
	c.writeNoise(s.R)
	c.w.Text(s.Formula)
	writeList(c, s.Angle, func(angle *bool) { c.w.Bool(*angle) })
	writeList(c, s.Rows, c.writeRow)
}

func (c *Codec) readSensor() Sensor {
	c.r.Tuple(6)
	return Sensor{
		ID: c.readID(), C: c.r.Packed(nil), R: c.readNoise(), Formula: c.r.Text("", maxFormula),
		Angle: readList(c, nil, c.r.Bool), Rows: readList(c, nil, c.readRow),
	}
}
