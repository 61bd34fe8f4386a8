package pack

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

// Writer encodes one message at a time. It writes to memory, which cannot fail,
// so the encoder's errors are dropped. The zero value is ready for Reset.
type Writer struct {
	buffer  bytes.Buffer
	encoder *msgpack.Encoder
}

// Reset starts a message, in the memory of the last unless that was far too much for it.
func (w *Writer) Reset() {
	const large, slack = 16 << 10, 8
	if w.buffer.Cap() > max(large, slack*w.buffer.Len()) {
		w.buffer = bytes.Buffer{}
	}
	w.buffer.Reset()
	if w.encoder == nil {
		w.encoder = msgpack.NewEncoder(&w.buffer)
	}
}

// Message is what has been written since Reset.
func (w *Writer) Message() []byte { return w.buffer.Bytes() }

// Array starts an array.
func (w *Writer) Array(length int) { _ = w.encoder.EncodeArrayLen(length) }

// Map starts a map.
func (w *Writer) Map(entries int) { _ = w.encoder.EncodeMapLen(entries) }

// Key writes a map's key, and returns w for the value.
func (w *Writer) Key(key string) *Writer {
	w.Text(key)
	return w
}

// Text writes a string.
func (w *Writer) Text(text string) {
	if size := len(text); size <= int(msgpcode.FixedStrMask) { // as keys are; this halves their cost
		w.buffer.Write(append(append(w.buffer.AvailableBuffer(), msgpcode.FixedStrLow|byte(size)), text...))
		return
	}
	_ = w.encoder.EncodeString(text)
}

// Bytes writes a binary value.
func (w *Writer) Bytes(data []byte) {
	_ = w.encoder.EncodeBytesLen(len(data))
	w.buffer.Write(data)
}

// Nil writes nil.
func (w *Writer) Nil() { _ = w.encoder.EncodeNil() }

// Bool writes a boolean.
func (w *Writer) Bool(v bool) { _ = w.encoder.EncodeBool(v) }

// Uint writes a whole number in as few bytes as it needs.
func (w *Writer) Uint(v uint64) { _ = w.encoder.EncodeUint(v) }

// Int writes a whole number in as few bytes as it needs.
func (w *Writer) Int(v int64) { _ = w.encoder.EncodeInt(v) }

// Float writes a number at full precision.
func (w *Writer) Float(v float64) {
	w.buffer.Grow(9)
	w.buffer.Write(binary.BigEndian.AppendUint64(append(w.buffer.AvailableBuffer(), msgpcode.Double), math.Float64bits(v)))
}

// Floats writes a list of numbers.
func (w *Writer) Floats(values []float64) {
	w.Array(len(values))
	for _, v := range values {
		w.Float(v)
	}
}

// Packed writes numbers as one binary value of little-endian doubles.
func (w *Writer) Packed(values []float64) {
	_ = w.encoder.EncodeBytesLen(8 * len(values))
	w.buffer.Grow(8 * len(values))
	data := w.buffer.AvailableBuffer()
	for _, v := range values {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(v))
	}
	w.buffer.Write(data)
}
