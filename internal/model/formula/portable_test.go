package formula

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"testing"
)

// eachFold applies every operation to small, large and round operands.
func eachFold(visit func(op operation, a, b, folded float64)) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func() float64 {
		whole := float64(random.IntN(2001) - 1000)
		return []float64{whole, whole / 1000, whole / 7, math.Ldexp(whole, random.IntN(60)-50), math.Trunc(whole / 400)}[random.IntN(5)]
	}
	for op := opNegate; op <= opMax; op++ {
		for range 2000 {
			a, b := draw(), draw()
			visit(op, a, b, finiteOrNaN(op.fold(a, b)))
		}
	}
}

func TestConstantsFoldAsPackageMathHasThem(t *testing.T) {
	eachFold(func(op operation, a, b, got float64) {
		want, _, _ := op.apply(a, b)
		if want = finiteOrNaN(want); math.IsNaN(got) != math.IsNaN(want) || math.Abs(got-want) > 1e-13*math.Abs(want)+1e-300 {
			t.Fatalf("%s of %v and %v is %v, want %v", spellings[op], a, b, got, want)
		}
	})
}

// The test of mixed processors runs this on another one.
func TestConstantsFoldToTheSameBitsEverywhere(t *testing.T) {
	var bits []byte
	eachFold(func(_ operation, _, _, folded float64) {
		if !math.IsNaN(folded) {
			bits = binary.LittleEndian.AppendUint64(bits, math.Float64bits(folded))
		}
	})
	if sum := crc32.ChecksumIEEE(bits); sum != 0x91cad590 {
		t.Errorf("the checksum is %#x", sum)
	}
}
