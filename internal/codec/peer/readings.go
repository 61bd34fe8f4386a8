package peer

import (
	"encoding/binary"
	"math"
)

// Reading is one sensor's values for one tick, less its offset.
type Reading struct {
	Sensor uint32 // a hash of its id and of what it measures
	Age    int    // in ticks before the message's
	// Count is how many readings Y is the mean of. Revision rises with each, and
	// the highest stands.
	Count, Revision uint16
	Y               []float64 // NaN where a value is missing
	// Variance is that of each value of Y, if the device reports its noise, and
	// otherwise empty. Where it is 0, R/Count holds.
	Variance []float64
}

// Readings is a list in its encoded form, which is copied and passed on as it is.
// Each item has the sensor, then as varints the age and the shape, then any count
// and revision, the values, and any variances.
type Readings []byte

// An item's shape is its number of rows, times perRow, plus these flags.
const (
	hasCount = 1 << iota
	hasVariance
	perRow
)

// Append adds a reading.
func (list Readings) Append(r Reading) Readings {
	shape := perRow * uint64(len(r.Y))
	if r.Count != 1 || r.Revision != 1 {
		shape |= hasCount
	}
	if len(r.Variance) > 0 {
		shape |= hasVariance
	}
	list = binary.LittleEndian.AppendUint32(list, r.Sensor)
	list = binary.AppendUvarint(binary.AppendUvarint(list, uint64(r.Age)), shape)
	if shape&hasCount != 0 {
		list = binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint16(list, r.Count), r.Revision)
	}
	return list.appendFloats(r.Y).appendFloats(r.Variance)
}

func (list Readings) appendFloats(values []float64) Readings {
	for _, v := range values {
		list = binary.LittleEndian.AppendUint64(list, math.Float64bits(v))
	}
	return list
}

// Next reads the first of a list that is not empty into r's memory, and returns the rest.
func (list Readings) Next(r *Reading) Readings {
	values, variances, rest, _ := list.split(r)
	r.Y, r.Variance = readFloats(r.Y[:0], values), readFloats(r.Variance[:0], variances)
	return rest
}

func readFloats(dst []float64, data []byte) []float64 {
	for ; len(data) > 0; data = data[8:] {
		dst = append(dst, math.Float64frombits(binary.LittleEndian.Uint64(data)))
	}
	return dst
}

func (list Readings) split(r *Reading) (values, variances []byte, rest Readings, ok bool) {
	if len(list) < 4 {
		return nil, nil, nil, false
	}
	r.Sensor, r.Count, r.Revision, list = binary.LittleEndian.Uint32(list), 1, 1, list[4:]
	var numbers [2]int
	for i := range numbers {
		v, size := binary.Uvarint(list)
		if size <= 0 || v > math.MaxUint16 {
			return nil, nil, nil, false
		}
		numbers[i], list = int(v), list[size:]
	}
	r.Age = numbers[0]
	shape := numbers[1]
	start, size := 4*(shape&hasCount), 8*(shape/perRow)
	end := start + size
	if shape&hasVariance != 0 {
		end += size
	}
	if len(list) < end {
		return nil, nil, nil, false
	}
	if shape&hasCount != 0 {
		r.Count, r.Revision = binary.LittleEndian.Uint16(list), binary.LittleEndian.Uint16(list[2:])
	}
	return list[start : start+size], list[start+size : end], list[end:], r.Count > 0
}

func (list Readings) valid() bool {
	var r Reading
	ok := true
	for ok && len(list) > 0 {
		_, _, list, ok = list.split(&r)
	}
	return ok
}
