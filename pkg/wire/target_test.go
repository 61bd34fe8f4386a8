package wire_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

func TestSubjectsOfTargets(t *testing.T) {
	central := wire.Subjects("lab").Central()
	for target, want := range map[string]string{"": "", "cart-7_B": ".cart-7_B", "irk:0a": ".irk:0a", "a.b *": ".a%2Eb%20%2A", "50%": ".50%25"} {
		if got := wire.WithTarget(central, target); got != central+want {
			t.Errorf("%q goes to %s", target, got)
		}
	}
	for _, token := range []string{"", "%", "%2e", "%41", "a b", "*"} {
		if target, ok := wire.TargetOf(token); ok {
			t.Errorf("%q is taken for the token of %q", token, target)
		}
	}
}

// FuzzTargetToken checks that any text gives one short, safe token, which leads back to it.
func FuzzTargetToken(f *testing.F) {
	for _, seed := range []string{">", "a/+/#", "Küche\r\nPUB x 0", "\x00\xff", strings.Repeat(".", wire.MaxTarget), strings.Repeat("x", 5000)} {
		f.Add(seed)
	}
	safe := regexp.MustCompile(`^[\w:%~-]{1,384}$`)
	f.Fuzz(func(t *testing.T, target string) {
		token := strings.TrimPrefix(wire.WithTarget("s", target), "s.")
		back, ok := wire.TargetOf(token)
		if target != "" && (!safe.MatchString(token) || ok != (len(target) <= wire.MaxTarget) || ok && back != target) {
			t.Errorf("%q became %q, and then %q", target, token, back)
		}
	})
}
