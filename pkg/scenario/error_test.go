package scenario

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/files/yamldoc"
)

// refused checks that err names the file and the line, says each phrase and
// offers a fix.
func refused(t *testing.T, err error, file string, line int, phrases ...string) {
	t.Helper()
	got, ok := errors.AsType[*Error](err)
	if !ok {
		t.Fatalf("got %v, want an *Error", err)
	}
	if got.File != file || got.Line != line || got.Fix == "" {
		t.Errorf("got %q, want it at %s:%d, with a fix", err, file, line)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %q, want it to say %q", err, phrase)
		}
	}
}

// faults are changes to the cart, with the line and the words of their error.
var faults = []struct {
	old, replacement string
	line             int
	says             string
}{
	{cart, "", 0, "empty"},
	{cart, "name: a", 0, "no model"},
	{cart, "time,s1\n0,1", 1, "key: value"},
	{cart, "```yaml\n" + cart + "```", 1, "starts with ```"},
	{cart, "{\n// note\n\"model\": {}}", 2, "starts with //"},
	{"links:", "---\nlinks:", 11, "second YAML document"},
	{"  Q:", "\tQ:", 6, "spaces, not tabs"},
	{"  Q:", " Q:", 6, "line up"},
	{"  - {id: s2", "   - {id: s2", 9, "line up"},
	{cartA, "[[1, 0.1], [0, 1]", 5, "close each ["},
	{"R: 4}", "R: 4", 8, "close each ["},
	{"0.01", `"0.01`, 6, "close each quote"},
	{"0.01", "*q", 6, "&name"},
	{"0.01", "&q [*q]", 6, "inside the value"},
	{"0.01", "!include q.yaml", 6, "tag"},
	{"0.01", `"C:\data\q.csv"`, 6, "single quotes"},
	{"C: [1, 0]", "C: “[1, 0]”", 8, "curly quotes"},

	{"sensors", "sensros", 7, `did you mean "sensors"?`},
	{"Q:", "q:", 6, `did you mean "Q"?`},
	{"C: [1, 0]", "H: [1, 0]", 8, `did you mean "C"?`},
	{"  Q:", "Q:", 6, "belongs under model"},
	{"R: 4", "R:4", 8, "space after the colon"},
	{"Q: 0.01", "Q: 0.01\n  Q: 1", 7, `duplicate key "Q", first given on line 6`},
	{"  Q: 0.01\n", "", 4, "no Q"},
	{"name: cart", "name: a.b", 1, `illegal "."`},
	{"100ms", "100", 2, "write 100s or 100ms"},
	{"100ms", "-1s", 2, "positive time"},
	{"100ms", "0.1ns", 2, "positive time"},
	{"100ms", "1e9d", 2, "positive time"},

	{"0.01", ".nan", 6, "not a finite number"},
	{"0.1]", "-.inf]", 5, "not a finite number"},
	{"0.01", "1e999", 6, "beyond the limit"},
	{"0.01", "1/3 m", 6, "not a number"},
	{"0.01", "0.1*eye(2)", 6, "not a number"},
	{"0.01", "diag([1 2])", 6, "formula"},
	{cartA, `"[1 0; 0.1 1]'"`, 5, "something after them"},
	{"0.01", "0,5", 6, "with a point"},
	{"0.01", "1,234.5", 6, "with a point"},
	{"0.01", "1.234,5", 6, "with a point"},
	{"0.01", "1 000", 6, "cut in two"},
	{"0.01", "[0,01]", 6, "cut in two"},
	{"R: 4", "R: 0,5", 8, "with a point"},
	{"[1, 0]", "[0,5, 0]", 8, "with a point"},
	{cartA, "[[1, 0,1], [0, 1]]", 5, "with a point"},
	{cartA, `"[1 0,1; 0 1]"`, 5, "with a point"},
	{"R: 4", "R: 4, position: [0,5, 1]", 8, "two coordinates or three"},

	{cartA, "[]", 5, "no numbers"},
	{cartA, "[[[1]]]", 5, "other than a number"},
	{cartA, "[1, 1]", 5, "square"},
	{cartA, "\n    - [1, 0.1]\n    - [1]", 7, "row 2 has 1 number but row 1 has 2"},
	{"[x, vé]", "[x]", 4, "1 name but A is 2×2"},
	{"[x, vé]", "[x, x]", 4, "duplicate"},
	{"0.01", "[1]", 6, "list of 2"},
	{"0.01", "0.01\n  x0: [1, 2, 3]", 7, "list of 2"},
	{"0.01", "0.01\n  B: [1, 2, 3]", 7, "2 rows"},
	{"0.01", "[1e6, -1e-12]", 6, "negative variance"},
	{"0.01", "[[1e6, 1e-4], [2e-4, 1e-12]]", 6, "not symmetric: row 1, column 2 is 0.0001 but row 2, column 1 is 0.0002"},
	{"0.01", "[[1e6, 2e-3], [2e-3, 1e-12]]", 6, "at most 0.001"},
	{"0.01", "[[0, 1e-9], [1e-9, 1]]", 6, "not positive semidefinite"},
	{cart, `model: {A: "[0 0 0; 0 0 0; 0 0 0]", Q: "[1 .9 -9e-10; .9 1 9e-10; -9e-10 9e-10 1e-18]"}`, 1, "not positive semidefinite"},
	{"0.01", "0.01\n  dt: 0.1", 7, "continuous: true"},
	{"100ms\nmodel:", "0\nmodel:\n  continuous: true", 4, "add dt"},
	{"0.01", "0.01\n  continuous: true\n  dt: 1e6", 5, "cannot be discretised"},
	{"0.01", "0.01\n  R: [[4, 1], [1, 5]]", 10, "differs from its block"},

	{"id: s2", "id: s1", 9, `duplicate sensor id "s1", first given on line 8`},
	{"id: s2", "id: s 2", 9, "illegal"},
	{"id: s2", "id: observer", 9, "reserved"},
	{"id: s2, ", "", 9, "sensor 2 has no id"},
	{", R: 4", "", 8, "no R"},
	{"C: [1, 0], ", "", 8, "without sensor s1.C"},
	{"[1, 0]", "[1, 0, 0]", 8, "it has 3 numbers; give each row 2"},
	{"R: 4", "R: 4, offset: [1, 2]", 8, "list of 1"},

	{"[s1, s2]", "[s1, S2]", 11, `did you mean "s2"?`},
	{"[s1, s2]", "[s1, s1]", 11, "itself"},
	{"[s1, s2]", "[s1, s2, 0]", 11, "positive"},
	{"[s1, s2]", "[s1, s2]\n  - [s2, s1, 2]", 12, "listed twice"},
	{cartLinks, "links: [s1, s2]", 10, "write [s1, s2]"},
	{cartLinks, "links: rnig", 10, `did you mean "ring"?`},
	{cartLinks, "links: {radius: 1}", 10, "s1 has none"},
	{cartLinks, "", 0, "2 parts, {s1}, {s2}"},
	{"links:", "  - {id: s3}\nlinks:", 12, "2 parts, {s1, s2}, {s3}"},
	{"[1, 0], R: 4}\n  - {id: s2, C: [1, -1]", "[0, 1], R: 4}\n  - {id: s2, C: [0, 2]", 8, "a motion of x that"},
	{cart, "model: {A: 1, Q: 1}\nsensors: [{id: a}]", 2, "relay"},

	{"C: [1, 0]", `h: "hypot(x, ve)"`, 8, `sensor s1.h, character 10 of "hypot(x, ve)": unknown name "ve"`},
	{"C: [1, 0]", "h: hypot(x, vé)", 8, "put the formula in quotes"},
	{"C: [1, 0]", "h: [x, [vé]]", 8, "a formula in quotes"},
	{"links:", "outputs: [{name: a, h: x * u}]\nlinks:", 10, "has 0 inputs"},
	{"C: [1, 0]", "h: x * 1e200", 8, "beyond the limit"},
	{"R: 4", "R: 4, h: x", 8, "keep one"},
	{"R: 4", "R: 4, angle: [true, false]", 8, "2 items but the sensor has 1 row"},
	{"C: [1, 0], R: 4", "constants: {a: 1}", 8, "or sensor s1.h"},
	{"0.01", "0.01\n  constants: {x: 1}", 7, "name of a state"},
	{"0.01", "0.01\n  constants: {a-b: 1}", 7, "letters, digits"},
	{"0.01", "0.01\n  constants: {g: fast}", 7, "not a number"},
	{"0.01", "0.01\n  f: [x, vé]", 5, "beside f"},
	{"A: " + cartA, "f: [x]", 5, "1 formula for 2 states"},
	{"A: " + cartA, "f:\n    - x\n    - sinn(x)", 7, `model.f, row 2, character 1 of "sinn(x)"`},
	{"A: " + cartA, "f: [x, log(x - 50)]", 5, "no next state"},
	{cart, "period: 0\nmodel: {f: x1 * dt, Q: 1}", 2, "give model.dt"},

	{"R: 4", "R: 4, every: 0", 8, "whole number of ticks"},
	{"R: 4", "R: 4, every: 2.5", 8, "whole number of ticks"},
	{"R: 4", "R: 4, dropout: 20", 8, "0.2 for 20%"},
	{"C: [1, 0], R: 4", "every: 2", 8, "for a relay"},
	{"R: 4", "R: 4, source: {field: t}", 8, "no subject or topic"},
	{"R: 4", "R: 4, source: {subject: a, topic: a}", 8, "keep one"},
	{"R: 4", "R: 4, source: {subject: a..b}", 8, "empty part"},
	{"R: 4", "R: 4, source: {subject: a/b}", 8, "topic in place of subject"},
	{"R: 4", "R: 4, source: {subject: a.>}", 8, "wildcard"},
	{"R: 4", "R: 4, source: {topic: a/+/b}", 8, "wildcard"},
	{"R: 4", "R: 4, source: {subject: z.living room}", 8, "living_room"},
	{"R: 4", "R: 4, source: {topic: a, field: [t, h]}", 8, "2 fields but the sensor has 1 row"},
	{"R: 4", "R: 4, source: {topic: a, time: a.}", 8, "name of a field"},
	{"100ms", "0\nclock: wall", 3, "the period is 0"},
	{"100ms", "1s\nclock: wal", 3, `did you mean "wall"?`},
	{"links:", "outputs: [{C: [1, 0]}]\nlinks:", 10, "no name"},
	{"links:", "outputs: [{name: a}]\nlinks:", 10, "no C"},
	{"links:", "outputs: [{name: a, C: [[1, 0], [0, 1]]}]\nlinks:", 10, "one number"},
	{"links:", "outputs: [&a {name: a, C: [1, 0]}, *a]\nlinks:", 10, "duplicate output"},

	{"links:", "estimator: {method: froward}\nlinks:", 10, `did you mean "forward"?`},
	{"links:", "estimator: {form: ful}\nlinks:", 10, `did you mean "full"?`},
	{"links:", "estimator: {rounds: 0}\nlinks:", 10, "from 1 to 64"},
	{"links:", "estimator: {rounds: 65}\nlinks:", 10, "from 1 to 64"},
	{"links:", "estimator: {rounds: 1.5}\nlinks:", 10, "whole"},
	{"links:", "estimator: {loss: 1}\nlinks:", 10, "probability"},
	{"links:", "estimator: {zeta: 1}\nlinks:", 10, "below 1"},
	{"links:", "estimator: {gate: -1}\nlinks:", 10, "standard deviations"},
	{"links:", "plant: {feedback: [1, 2]}\nlinks:", 10, "add model.B"},
	{"sensors:", "  B: [0, 1]\nplant: {feedback: [1]}\nsensors:", 8, "of 2 numbers"},
}

func TestFaults(t *testing.T) {
	for _, fault := range faults {
		t.Run(fault.says, func(t *testing.T) {
			_, err := Parse([]byte(vary(t, fault.old, fault.replacement)), "cart.yaml")
			refused(t, err, "cart.yaml", fault.line, fault.says)
		})
	}
}

// list writes n items on one line, with # standing for the item's index.
func list(n int, item string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = strings.ReplaceAll(item, "#", fmt.Sprint(i))
	}
	return "[" + strings.Join(items, ", ") + "]"
}

func TestLimits(t *testing.T) {
	const model = "model: {A: 1, Q: 1}\n"
	laughs, chain := "x-0: &a0 [1]\n", "x-0: &a0 [1]\n"
	for i := range 40 {
		laughs += fmt.Sprintf("x-%d: &a%[1]d %s\n", i+1, list(10, fmt.Sprint("*a", i)))
		chain += fmt.Sprintf("x-%d: &a%[1]d [*a%d]\n", i+1, i)
	}
	for _, c := range []struct {
		text string
		line int
		says string
	}{
		{strings.Repeat(" ", maxFileBytes+1), 0, "16 MiB"},
		{"x-a: [" + strings.Repeat("0,", yamldoc.MaxValues) + "]", 0, "1000000 values"},
		{"x-a: " + strings.Repeat("[", 40) + strings.Repeat("]", 40), 1, "32 levels"},
		{"x-a: " + strings.Repeat("[", 20_000), 1, "32 levels"},
		{laughs, 8, "aliases expand"},
		{chain, 32, "32 levels"},
		{"model: {states: " + list(maxStates+1, "x#") + "}", 1, "limit of 500"},
		{"model: {A: [&r " + list(maxStates+1, "0") + strings.Repeat(", *r", maxStates) + "]}", 1, "limit of 500"},
		{model + "sensors: " + list(maxSensors+1, "{id: s#}"), 2, "limit of 5000"},
		{model + "sensors: [{id: a, R: 1, C: " + list(maxSensorRows+1, "[1]") + "}]", 2, "limit of 500"},
		{model + "sensors: " + list(1001, "{id: s#, R: 1, C: "+list(10, "[1]")+"}"), 2, "10000 rows"},
		{model + "links: full\nsensors: " + list(1001, "{id: s#}"), 2, "500000 links"},
	} {
		t.Run(c.says, func(t *testing.T) {
			_, err := Parse([]byte(c.text), "big.yaml")
			refused(t, err, "big.yaml", c.line, c.says)
		})
	}
}

func TestTheLargestNetworkLoads(t *testing.T) {
	s := mustParse(t, "model: {A: 1, Q: 1}\nlinks: {radius: 1}\nsensors: "+list(maxSensors, "{id: s#, C: 1, R: 1, position: [#, 0]}"))
	equal(t, len(s.Network.Links), maxSensors-1)
}
