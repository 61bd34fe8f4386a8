package catalog

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"strings"
	"unicode"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/formula"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Identity is the same for nodes that can work together: those whose files state one
// model and one set of options, whichever sensors they list. It has a line "key: value"
// for each part. A long value stands as # and its checksum.
type Identity string

// Identify takes nothing that is computed from the file, as a discretised A is, because
// processors differ in the last bits of that.
func Identify(sc *scenario.Scenario) Identity {
	model, jointR, step := sc.Stated()
	f, opt := formula.Encode(model.F), sc.Options
	if f != "" {
		model.A, model.B = nil, nil // they are its linearisation
	}
	inputs := make([]string, sc.Network.Inputs())
	for i := range inputs {
		inputs[i] = fmt.Sprint("u", i+1)
	}
	for i, input := range sc.Inputs[:min(len(sc.Inputs), len(inputs))] {
		if inputs[i] = input.Name; input.Sum {
			inputs[i] += " (sum)"
		}
	}
	var lines []string
	for _, part := range [][2]string{
		{"states", list(sc.States)},
		{"inputs", list(inputs)},
		{"targets", fmt.Sprint(sc.Targets != nil)},
		{"A", matrices(model.A)},
		{"B", matrices(model.B)},
		{"f", digest(f)},
		{"dt", fmt.Sprint(step)},
		{"Q", matrices(model.Q)},
		{"the learned parts of Q", matrices(model.UnknownQ...)},
		{"model.R", matrices(jointR)},
		{"method", string(cmp.Or(opt.Method, estimator.MethodAuto))},
		{"tuning", string(cmp.Or(opt.Tuning, estimator.TuningBest))},
		{"form", string(cmp.Or(opt.Form, estimator.FormAuto))},
		{"rounds", fmt.Sprint(max(opt.Rounds, 1))},
	} {
		if !slices.Contains([]string{"", "0", "false"}, part[1]) {
			lines = append(lines, part[0]+": "+part[1])
		}
	}
	return Identity(strings.Join(lines, "\n"))
}

func list(names []string) string {
	const longest = 120
	if len(names) == 0 {
		return ""
	}
	text := "[" + strings.Join(names, ", ") + "]"
	if len(text) > longest {
		return digest(text)
	}
	return text
}

func digest(text string) string {
	if text == "" {
		return ""
	}
	return fmt.Sprintf("#%x", crc32.ChecksumIEEE([]byte(text)))
}

func matrices(all ...*mat.Dense) string {
	if len(all) == 0 || all[0] == nil {
		return ""
	}
	var hash uint32
	for _, m := range all {
		hash = RoughHash(hash, linalg.Flatten(m))
	}
	return fmt.Sprintf("#%x", hash)
}

// Fingerprint stands for the identity in every message.
func (id Identity) Fingerprint() uint32 { return crc32.ChecksumIEEE([]byte(id)) }

// parts returns the keys in order, and their values.
func (id Identity) parts() (keys []string, values map[string]string) {
	values = map[string]string{}
	for line := range strings.SplitSeq(string(id), "\n") {
		if key, value, ok := strings.Cut(line, ": "); ok && !strings.ContainsFunc(line, unicode.IsControl) {
			keys, values[key] = append(keys, key), value
		}
	}
	return keys, values
}

// Difference says what another node's file states otherwise, as in "the files differ in Q"
// or "rounds 3 there and 1 here". It is empty if it cannot tell.
func (id Identity) Difference(other Identity) string {
	keys, here := id.parts()
	otherKeys, there := other.parts()
	if len(otherKeys) == 0 {
		return ""
	}
	var differences []string
	for _, key := range append(keys, slices.DeleteFunc(otherKeys, func(key string) bool { return here[key] != "" })...) {
		switch own, theirs := here[key], there[key]; {
		case own == theirs:
		case own == "":
			differences = append(differences, "only that file has "+key)
		case theirs == "":
			differences = append(differences, "only this file has "+key)
		case own[0] == '#' || theirs[0] == '#':
			differences = append(differences, "the files differ in "+key)
		default:
			differences = append(differences, fmt.Sprintf("%s %s there and %s here", key, theirs, own))
		}
	}
	return strings.Join(differences, ", and ")
}

// RoughHash takes each number to 24 bits, since the last ones may be a matter of how it
// was written or computed.
func RoughHash(hash uint32, vectors ...[]float64) uint32 {
	const dropped = 52 - 23
	var data []byte
	for _, vector := range vectors {
		for _, v := range vector {
			data = binary.LittleEndian.AppendUint64(data, (math.Float64bits(v+0)+1<<(dropped-1))>>dropped)
		}
		data = append(data, 0)
	}
	return crc32.Update(hash, crc32.IEEETable, data)
}
