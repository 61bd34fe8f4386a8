package survey

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
)

// startOfMessage matches a topic with levels, or any that a JSON document follows. A date or a table's header is neither.
var startOfMessage = regexp.MustCompile(`^/?[\p{L}$_][^\t,;"]*(/[^\t,;"]* |\S* [{\[])|^[^\s,;"]+ \{`)

// HoldsMessages reports whether the start of a file is that of a log of messages, and not of a table.
func HoldsMessages(start []byte, filters []string) bool {
	const enough = 50
	lines, messages := 0, 0
	for line := range bytes.Lines(start) {
		if line = bytes.TrimSpace(line); len(line) == 0 {
			continue
		}
		m, ok := parseLine(line, onlyTopic(filters))
		if ok && (line[0] == '{' || startOfMessage.MatchString(m.Topic+" "+string(m.Data))) {
			messages++
		}
		if lines++; lines == enough {
			break
		}
	}
	// The lines of a document that is spread over many do not count either way.
	return 2*messages > lines || messages > 0 && bytes.Contains(start, []byte(" {\n"))
}

// onlyTopic is the topic that the filters name, if they name just one.
func onlyTopic(filters []string) string {
	if len(filters) != 1 || strings.ContainsAny(filters[0], "+#") {
		return ""
	}
	return filters[0]
}

// ReadLog adds the messages that any of the MQTT filters matches, or all if there is
// none. The log has a line for each, in one of these forms:
//
//	[TIME] TOPIC PAYLOAD                          mosquitto_sub -v, or -F '%I %t %p'
//	{"tst": TIME, "topic": TOPIC, "payload": …}   mosquitto_sub -F %j, or %J
//	{…}                                           a payload, if the one filter is its topic
func (c *Capture) ReadLog(r io.Reader, filters []string) error {
	lines := bufio.NewReaderSize(r, 4*largestMessage)
	for {
		line, err := readMessage(lines)
		if m, ok := parseLine(line, onlyTopic(filters)); ok && matchesAny(filters, m.Topic) {
			c.Add(m)
		} else if !ok && len(line) > 0 {
			c.ignored[unreadable]++
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// readMessage reads a line, or all those of a document that was indented. It cuts a very long one short.
func readMessage(lines *bufio.Reader) (message []byte, err error) {
	for {
		line, err := lines.ReadSlice('\n')
		if len(message) < lines.Size() {
			message = append(message, line...)
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if next, _ := lines.Peek(1); err != nil || len(next) == 0 || !strings.ContainsRune(" \t}]", rune(next[0])) {
			return bytes.TrimSpace(message), err
		}
	}
}

func parseLine(line []byte, byDefault string) (m Message, ok bool) {
	if bytes.HasPrefix(line, []byte("{")) {
		return parseJSONLine(line, byDefault)
	}
	if word, rest, cut := bytes.Cut(line, []byte(" ")); cut && bytes.ContainsRune(rest, ' ') {
		if m.At = parseTime(string(word)); !m.At.IsZero() {
			line = rest
		}
	}
	// A topic may have spaces, so it ends where a document begins, or else at the last one.
	end := bytes.LastIndexByte(line, ' ')
	for _, opening := range []string{" {", " [", ` "`} {
		if at := bytes.Index(line, []byte(opening)); at >= 0 {
			end = min(end, at)
		}
	}
	if end <= 0 {
		return m, false
	}
	m.Topic, m.Data = string(line[:end]), line[end+1:]
	return m, true
}

func parseJSONLine(line []byte, byDefault string) (Message, bool) {
	document, err := sample.Parse(line)
	if err != nil {
		return Message{}, false
	}
	fields := document.Fields()
	m := Message{Topic: byDefault, Data: line}
	if !fields["topic"].IsString() {
		return m, m.Topic != ""
	}
	m.Topic = fields["topic"].Text()
	if body := fields["payload"]; body != nil {
		m.Data, m.At = []byte(body.Text()), parseTime(fields["tst"].Text())
		m.Retained = fields["retain"].Text() == "1" || fields["retain"].Text() == "true"
	}
	return m, m.Topic != ""
}

// parseTime gives the zero time for anything but a time of this century.
func parseTime(text string) time.Time {
	// Mosquitto 2.0 writes both a Z and an offset.
	value, err := sample.Parse([]byte(strings.NewReplacer("Z+", "+", "Z-", "-").Replace(text)))
	if err != nil {
		return time.Time{}
	}
	stamp, err := value.Stamp()
	if err != nil || !isRecent(stamp) {
		return time.Time{}
	}
	return time.UnixMicro(int64(stamp.In(time.Local) * 1e6))
}

func isRecent(stamp sample.Stamp) bool {
	const year2001, year2100 = 1e9, 4.1e9
	return stamp.Unix > year2001 && stamp.Unix < year2100
}

func matchesAny(filters []string, topic string) bool {
	for _, filter := range filters {
		if matchesFilter(strings.Split(filter, "/"), strings.Split(topic, "/")) {
			return true
		}
	}
	return len(filters) == 0
}

func matchesFilter(filter, levels []string) bool {
	for i, want := range filter {
		if want == "#" {
			return true
		}
		if i == len(levels) || want != "+" && want != levels[i] {
			return false
		}
	}
	return len(filter) == len(levels)
}
