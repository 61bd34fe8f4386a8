package wire

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"strings"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
)

// MaxTarget is the most bytes in a target's id. A message with a longer one is refused.
const MaxTarget = sample.MaxTarget

// WithTarget gives the subject for one target, from that of [Subjects.Estimate],
// [Subjects.Central] or [Subjects.JSON]. With no target it is the subject itself.
//
// The id is the last token. Letters, digits, _, - and : stand for themselves, and any
// other byte is written as %XX, so that no id can act as a wildcard or a separator in
// NATS or MQTT. An id longer than [MaxTarget] is replaced by a hash.
func WithTarget(subject, target string) string {
	if target == "" {
		return subject
	}
	return subject + "." + targetToken(target)
}

func targetToken(target string) string {
	if len(target) > MaxTarget {
		return fmt.Sprintf("~%x", sha256.Sum256([]byte(target)))
	}
	var token strings.Builder
	for _, c := range []byte(target) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '_' || c == '-' || c == ':' {
			token.WriteByte(c)
		} else {
			fmt.Fprintf(&token, "%%%02X", c)
		}
	}
	return token.String()
}

// TargetOf undoes [WithTarget] for a subject's last token. It reports false for
// a token that is no id's, and for a hash.
func TargetOf(token string) (target string, ok bool) {
	target, err := url.PathUnescape(token)
	if err != nil || target == "" || targetToken(target) != token {
		return "", false
	}
	return target, true
}
