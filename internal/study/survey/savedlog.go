package survey

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"

	"github.com/kalmesh/kalmesh/internal/model/messagelog"
)

// HoldsMessages reports whether the start of a file is that of a log of messages, and not of a table.
func HoldsMessages(start []byte, filters []string) bool {
	const enough = 50
	lines, messages := 0, 0
	for line := range bytes.Lines(start) {
		if line = bytes.TrimSpace(line); len(line) == 0 {
			continue
		}
		m, ok := parseLine(line, onlyTopic(filters))
		if ok && (line[0] == '{' || messagelog.IsTopic(m.Topic, m.Data)) {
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
	e := messagelog.ParseEntry(string(line))
	if e.Topic == "" && bytes.HasPrefix(line, []byte("{")) {
		e.Topic = byDefault
	}
	return Message{Topic: e.Topic, Data: e.Body, Retained: e.Retained, At: e.Arrived}, e.Topic != ""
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
