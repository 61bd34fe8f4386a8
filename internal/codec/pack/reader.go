// Package pack reads and writes MessagePack values one at a time, without
// allocating. Its Reader is safe on any bytes: msgpack's own Unmarshal trusts
// length prefixes and recurses without limit.
package pack

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

// MaxSize is the longest message, in bytes. It is NATS's default limit.
const MaxSize = 1 << 20

const maxDepth = 16

// ErrMalformed is the cause of every error of a Reader.
var ErrMalformed = errors.New("malformed message")

// Reader decodes one message at a time. After an error it returns zeros, so a
// caller checks once, with Close. The zero value is ready for Reset.
type Reader struct {
	// Unbounded lifts MaxSize, for a caller that has a limit of its own.
	Unbounded bool

	source  cursor
	decoder *msgpack.Decoder
	err     error
}

// Reset starts on a message.
func (r *Reader) Reset(data []byte) {
	r.source, r.err = cursor{data: data}, nil
	if r.decoder == nil {
		r.decoder = msgpack.NewDecoder(&r.source)
	}
	if len(data) > MaxSize && !r.Unbounded {
		r.Fail("it is over 1 MiB")
	}
}

// Close returns the first error, and refuses bytes after the last value.
func (r *Reader) Close() error {
	if r.source.Len() > 0 {
		r.Fail("bytes follow its end")
	}
	return r.err
}

// Fail records what is wrong, unless something already is.
func (r *Reader) Fail(cause string) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", ErrMalformed, cause)
	}
	r.source.at = len(r.source.data)
}

// Failed reports whether there has been an error.
func (r *Reader) Failed() bool { return r.err != nil }

func (r *Reader) check(err error, wanted string) {
	if err != nil {
		r.Fail("expected " + wanted)
	}
}

// peek returns the next value's code; past the end, one that no value has.
func (r *Reader) peek() byte {
	if r.source.Len() > 0 {
		return r.source.data[r.source.at]
	}
	return 0xc1
}

// IsArray reports whether the next value is an array.
func (r *Reader) IsArray() bool {
	code := r.peek()
	return msgpcode.IsFixedArray(code) || code == msgpcode.Array16 || code == msgpcode.Array32
}

// IsMap reports whether the next value is a map.
func (r *Reader) IsMap() bool {
	code := r.peek()
	return msgpcode.IsFixedMap(code) || code == msgpcode.Map16 || code == msgpcode.Map32
}

// IsText reports whether the next value is a string.
func (r *Reader) IsText() bool { return msgpcode.IsString(r.peek()) }

// IsBool reports whether the next value is true or false.
func (r *Reader) IsBool() bool { return r.peek() == msgpcode.True || r.peek() == msgpcode.False }

// IsUint reports whether the next value is an unsigned integer.
func (r *Reader) IsUint() bool {
	code := r.peek()
	return code <= msgpcode.PosFixedNumHigh || code >= msgpcode.Uint8 && code <= msgpcode.Uint64
}

// IsNumber reports whether the next value is an integer or a float.
func (r *Reader) IsNumber() bool {
	code := r.peek()
	return msgpcode.IsFixedNum(code) || code >= msgpcode.Float && code <= msgpcode.Int64
}

// undefined is how JavaScript's msgpackr writes that value: extension 0, holding a zero.
const undefined = "\xd4\x00\x00"

// Nil takes the next value if it is nil, or JavaScript's undefined.
func (r *Reader) Nil() bool {
	switch rest := r.source.data[r.source.at:]; {
	case r.peek() == msgpcode.Nil:
		r.take(1)
	case len(rest) >= len(undefined) && string(rest[:len(undefined)]) == undefined:
		r.take(len(undefined))
	default:
		return false
	}
	return true
}

func (r *Reader) take(size int) []byte {
	if size < 0 || size > r.source.Len() {
		r.Fail("it is cut short")
		return nil
	}
	r.source.at += size
	return r.source.data[r.source.at-size : r.source.at]
}

// head takes a value's code and the bytes after it, if the code is the given one and
// the message holds them. The commonest values are read so, at a third of the decoder's cost.
func (r *Reader) head(code byte, size int) []byte {
	rest := r.source.data[r.source.at:]
	if len(rest) <= size || rest[0] != code {
		return nil
	}
	r.source.at += 1 + size
	return rest[1 : 1+size]
}

// length refuses a count that the bytes left could not hold.
func (r *Reader) length(count int, err error, wanted string) int {
	if err != nil || count < 0 || count > r.source.Len() {
		r.Fail("expected " + wanted)
		return 0
	}
	return count
}

// Array returns the length of an array.
func (r *Reader) Array() int {
	if code := r.peek(); msgpcode.IsFixedArray(code) {
		r.source.at++
		return r.length(int(code&msgpcode.FixedArrayMask), nil, "a list")
	}
	count, err := r.decoder.DecodeArrayLen()
	return r.length(count, err, "a list")
}

// Tuple expects an array of the given length.
func (r *Reader) Tuple(length int) {
	if r.Array() != length {
		r.Fail("a list has the wrong length")
	}
}

// Map returns the number of a map's entries.
func (r *Reader) Map() int {
	if !r.IsMap() {
		r.Fail("expected a map")
	}
	count, err := r.decoder.DecodeMapLen()
	return r.length(count, err, "a map")
}

// Bytes returns a string or binary value. It is part of the message, not a copy.
func (r *Reader) Bytes() []byte {
	if code := r.peek(); msgpcode.IsFixedString(code) {
		if text := r.head(code, int(code&msgpcode.FixedStrMask)); text != nil {
			return text
		}
	} else if size := r.head(msgpcode.Bin8, 1); size != nil {
		return r.take(int(size[0]))
	}
	count, err := r.decoder.DecodeBytesLen()
	return r.take(r.length(count, err, "a string"))
}

// Text returns a string of at most limit bytes, and old itself if it is equal.
func (r *Reader) Text(old string, limit int) string {
	text := r.Bytes()
	if len(text) > limit {
		r.Fail("a string is too long")
		return ""
	}
	if string(text) == old {
		return old
	}
	return string(text)
}

// Bool returns a boolean.
func (r *Reader) Bool() bool {
	v, err := r.decoder.DecodeBool()
	r.check(err, "true or false")
	return v
}

// Uint returns a whole number from 0 to limit. Other languages may send it as a float.
func (r *Reader) Uint(limit uint64) uint64 {
	var v uint64
	if code := r.peek(); code <= msgpcode.PosFixedNumHigh {
		v = uint64(code)
		r.source.at++
	} else if data := r.head(msgpcode.Uint32, 4); data != nil {
		v = uint64(binary.BigEndian.Uint32(data))
	} else if data := r.head(msgpcode.Uint16, 2); data != nil {
		v = uint64(binary.BigEndian.Uint16(data))
	} else if data := r.head(msgpcode.Uint8, 1); data != nil {
		v = uint64(data[0])
	} else if data := r.head(msgpcode.Uint64, 8); data != nil {
		v = binary.BigEndian.Uint64(data)
	} else if r.IsUint() {
		r.Fail("expected a whole number") // it is cut short
	} else if f := r.Float(); f >= 0 && f <= 1<<53 && f == math.Trunc(f) {
		v = uint64(f)
	} else {
		r.Fail("expected a whole number that is not negative")
	}
	if v > limit {
		r.Fail("a number is too large")
		return 0
	}
	return v
}

// Uint32 returns a whole number that fits 32 bits.
func (r *Reader) Uint32() uint32 { return uint32(r.Uint(math.MaxUint32) & math.MaxUint32) }

// Float returns any number. Nil is NaN.
func (r *Reader) Float() float64 {
	if data := r.head(msgpcode.Double, 8); data != nil {
		return math.Float64frombits(binary.BigEndian.Uint64(data))
	}
	if r.Nil() {
		return math.NaN()
	}
	if r.peek() == msgpcode.Uint64 {
		return float64(r.Uint(math.MaxUint64))
	}
	v, err := r.decoder.DecodeFloat64()
	r.check(err, "a number")
	return v
}

// Floats reads a list of numbers, or a lone one, into dst's memory.
func (r *Reader) Floats(dst []float64) []float64 {
	if !r.IsArray() {
		return append(dst[:0], r.Float())
	}
	dst = dst[:0]
	for count := r.Array(); count > 0 && r.err == nil; count-- {
		dst = append(dst, r.Float())
	}
	return dst
}

// Packed reads what [Writer.Packed] wrote into dst's memory. All must be finite.
func (r *Reader) Packed(dst []float64) []float64 {
	data := r.Bytes()
	dst = dst[:0]
	for ; len(data) >= 8; data = data[8:] {
		v := math.Float64frombits(binary.LittleEndian.Uint64(data))
		if !(math.Abs(v) <= math.MaxFloat64) {
			r.Fail("a number is not finite")
		}
		dst = append(dst, v)
	}
	if len(data) > 0 {
		r.Fail("a number is cut short")
	}
	return dst
}

// Time takes the next value, and reports whether it is MessagePack's timestamp.
func (r *Reader) Time() (t time.Time, isTime bool) {
	const timestampType, secondsBits = -1, 34
	if !msgpcode.IsExt(r.peek()) {
		r.Skip()
		return t, false
	}
	kind, size, err := r.decoder.DecodeExtHeader()
	switch data := r.take(r.length(size, err, "an extension")); {
	case kind != timestampType:
	case len(data) == 4:
		return time.Unix(int64(binary.BigEndian.Uint32(data)), 0), true
	case len(data) == 8:
		both := binary.BigEndian.Uint64(data)
		return time.Unix(int64(both&(1<<secondsBits-1)), int64(both>>secondsBits&math.MaxInt32)), true
	case len(data) == 12:
		return time.Unix(int64(binary.BigEndian.Uint64(data[4:])&math.MaxInt64), int64(binary.BigEndian.Uint32(data))), true
	}
	return t, false
}

// Skip passes over one value of any type.
func (r *Reader) Skip() { r.skip(maxDepth) }

func (r *Reader) skip(depth int) {
	var inner int
	switch code := r.peek(); {
	case depth == 0:
		r.Fail("it is nested too deeply")
	case r.IsArray():
		inner = r.Array()
	case r.IsMap():
		inner = 2 * r.Map()
	case msgpcode.IsString(code) || msgpcode.IsBin(code):
		r.Bytes()
	case msgpcode.IsExt(code):
		_, size, err := r.decoder.DecodeExtHeader()
		r.take(r.length(size, err, "an extension"))
	default:
		r.check(r.decoder.Skip(), "a value")
	}
	for ; inner > 0 && r.err == nil; inner-- {
		r.skip(depth - 1)
	}
}
