package messagelog

import (
	"regexp"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
)

// Entry is what a log's line says of one message.
type Entry struct {
	Topic    string // empty if the line has none
	Body     []byte
	Arrived  time.Time // zero unless the logger wrote a time
	Retained bool      // only a logger that writes JSON says so
}

// ParseEntry reads a line just as a replay does.
func ParseEntry(line string) Entry {
	m := parse(line)
	e := Entry{Topic: m.topic, Body: m.body}
	if m.arrived {
		e.Arrived = time.UnixMicro(int64(m.time.unix * 1e6))
	}
	if m.topic != "" && strings.HasPrefix(line, "{") {
		flag, _ := payload.NewDocument([]byte(line)).Find("retain") // it has been parsed
		e.Retained = flag.Text() == "1" || flag.Text() == "true"
	}
	return e
}

var startOfMessage = regexp.MustCompile(`^/?[\p{L}$_][^\t,;"]*(/[^\t,;"]* |\S* [{\[])|^[^\s,;"]+ \{`)

// IsTopic reports whether the text before a payload is a topic, and not a date or a table's
// header. It must have levels, unless the payload is a JSON document.
func IsTopic(text string, payload []byte) bool {
	return startOfMessage.MatchString(text + " " + string(payload))
}
