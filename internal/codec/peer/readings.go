package peer

import (
	"encoding/binary"
	"math"
)

// Reading is one sensor's values for one tick, less its offset.
type Reading struct {
	// Sensor is a hash of its id and of what it measures. If Listed is set, it is the
	// sensor's place in the sender's scenario instead, which is shorter.
	Sensor uint32
	Listed bool
	Age    int // in ticks before the message's
	// Count is how many readings Y is the mean of. Revision rises with each, and
	// the highest stands.
	Count, Revision uint16
	Y               []float64 // NaN where a value is missing
	// Variance is that of each value of Y, if the device reports its noise, and
	// otherwise empty. Where it is 0, R/Count holds.
	Variance []float64
}

// Readings is a list in its encoded form, which is copied and passed on as it is.
// An item has, as varints unless a size is given:
//
//	the sensor's place plus 1, or 0 and its hash in 4 bytes
//	the age, times perTick, plus the flags
//	if unusual: the number of rows, doubled, plus 1 with variances; the count; the revision
//	the values, in 8 bytes each or as thousandths, and any variances in 8 bytes each
type Readings []byte

const (
	unusual     = 1 << iota // it is not one value, read once, with the sensor's own noise
	thousandths             // every value is a whole number of them, as most devices' are
	perTick
)

// Append adds a reading.
func (list Readings) Append(r Reading) Readings {
	if r.Listed {
		list = binary.AppendUvarint(list, uint64(r.Sensor)+1)
	} else {
		list = binary.LittleEndian.AppendUint32(append(list, 0), r.Sensor)
	}
	head := perTick*uint64(r.Age) | thousandths
	for _, v := range r.Y {
		if _, exact := inThousandths(v); !exact {
			head &^= thousandths
		}
	}
	if len(r.Y) == 1 && r.Count == 1 && r.Revision == 1 && len(r.Variance) == 0 {
		list = binary.AppendUvarint(list, head)
	} else {
		for _, v := range [...]uint64{head | unusual, uint64(2*len(r.Y) + min(len(r.Variance), 1)), uint64(r.Count), uint64(r.Revision)} {
			list = binary.AppendUvarint(list, v)
		}
	}
	if head&thousandths == 0 {
		return list.appendFloats(r.Y).appendFloats(r.Variance)
	}
	for _, v := range r.Y {
		whole, _ := inThousandths(v)
		list = binary.AppendVarint(list, whole)
	}
	return list.appendFloats(r.Variance)
}

// inThousandths reports whether that form gives v back to the last bit, in under 8 bytes.
func inThousandths(v float64) (whole int64, exact bool) {
	if !(math.Abs(v) < 1<<38) {
		return 0, false
	}
	whole = int64(math.RoundToEven(v * 1000))
	return whole, math.Float64bits(float64(whole)/1000) == math.Float64bits(v)
}

func (list Readings) appendFloats(values []float64) Readings {
	for _, v := range values {
		list = binary.LittleEndian.AppendUint64(list, math.Float64bits(v))
	}
	return list
}

// Next reads the first of a list that is not empty into r's memory, and returns the rest.
// If the list is damaged there is no rest, and r has no values.
func (list Readings) Next(r *Reading) Readings {
	place, head, size := list.plain()
	if size == 0 {
		return list.nextOfAnyKind(r)
	}
	r.Sensor, r.Listed, r.Age, r.Count, r.Revision, r.Variance = place-1, true, int(head/perTick), 1, 1, r.Variance[:0]
	r.Y = append(r.Y[:0], math.Float64frombits(binary.LittleEndian.Uint64(list[size-8:])))
	return list[size:]
}

// plain reads the start of the commonest item: a listed sensor's one value, in 8 bytes. A node
// meets one for each sensor and neighbour on every tick. The size is 0 for any other item.
func (list Readings) plain() (place, head uint32, size int) {
	if len(list) < 12 {
		return 0, 0, 0
	}
	start := binary.LittleEndian.Uint32(list)
	place, first := shortVarint(start)
	head, second := shortVarint(start >> (8 * first & 31))
	if place == 0 || place|head >= 1<<14 || head%perTick != 0 {
		return 0, 0, 0
	}
	return place, head, int(first+second) + 8
}

// shortVarint reads one from the low two bytes, with no branch. A longer one gives 2¹⁴ or more.
func shortVarint(bytes uint32) (v, size uint32) {
	more := bytes >> 7 & 1
	return bytes&0x7f | bytes>>1&0x7f80&-more, 1 + more
}

func (list Readings) nextOfAnyKind(r *Reading) Readings {
	in := itemReader{data: list}
	if place := in.number(math.MaxUint32); place > 0 {
		r.Sensor, r.Listed = uint32(place-1), true
	} else {
		r.Sensor, r.Listed = binary.LittleEndian.Uint32(in.take(4)), false
	}
	head, shape := in.number(perTick*math.MaxUint16), uint64(2)
	r.Age, r.Count, r.Revision, r.Y, r.Variance = int(head/perTick), 1, 1, r.Y[:0], r.Variance[:0]
	if head&unusual != 0 {
		shape, r.Count, r.Revision = in.number(math.MaxUint16), uint16(in.number(math.MaxUint16)), uint16(in.number(math.MaxUint16))
	}
	for row := shape / 2; row > 0 && !in.failed; row-- {
		if head&thousandths == 0 {
			r.Y = append(r.Y, in.float())
		} else {
			zigzag := in.number(math.MaxInt64)
			r.Y = append(r.Y, float64(int64(zigzag>>1)^-int64(zigzag&1))/1000)
		}
	}
	for row := shape / 2 * (shape % 2); row > 0 && !in.failed; row-- {
		r.Variance = append(r.Variance, in.float())
	}
	if in.failed || r.Count == 0 || len(r.Y) == 0 {
		r.Y = r.Y[:0]
		return nil
	}
	return in.data
}

// valid reads the list through, into r's memory.
func (list Readings) valid(r *Reading) bool {
	for len(list) > 0 {
		if _, _, size := list.plain(); size > 0 {
			list = list[size:]
		} else if list = list.nextOfAnyKind(r); len(r.Y) == 0 {
			return false
		}
	}
	return true
}

// itemReader gives zeros once it has failed.
type itemReader struct {
	data   []byte
	failed bool
}

func (in *itemReader) number(limit uint64) uint64 {
	v, size := binary.Uvarint(in.data)
	if size <= 0 || v > limit {
		in.failed = true
		return 0
	}
	in.data = in.data[size:]
	return v
}

var zeros [8]byte

func (in *itemReader) take(size int) []byte {
	data := in.data
	if len(data) < size {
		in.failed = true
		return zeros[:]
	}
	in.data = data[size:]
	return data
}

func (in *itemReader) float() float64 {
	return math.Float64frombits(binary.LittleEndian.Uint64(in.take(8)))
}
