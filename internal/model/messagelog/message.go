package messagelog

import (
	"bytes"
	"encoding/json"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/payload"
	"github.com/kalmesh/kalmesh/internal/codec/sample"
)

// message is one line of a log.
type message struct {
	topic  string
	body   []byte
	fields []payload.Field
	time   moment
	// arrived marks a time that the logger wrote, and not the device.
	arrived bool
}

// moment is a time as it is spelled, and in Unix seconds. Its text is empty if there is none.
type moment struct {
	text string
	unix float64
}

// oldest is in 1985. An earlier time is more likely a count from a device's start.
const oldest = 5e8

func momentOf(text string) moment {
	quoted, _ := json.Marshal(text) // any string will do
	if stamp, err := sample.Value(quoted).Stamp(); err == nil && stamp.Unix > oldest {
		return moment{text, stamp.Unix}
	}
	return moment{}
}

func momentAt(unix float64) moment {
	return moment{time.UnixMicro(int64(math.Round(unix * 1e6))).UTC().Format(time.RFC3339Nano), unix}
}

// notation identifies how a time is written: 0 for text, and for a number its units per
// second. Times with different notations cannot share a column.
func (m moment) notation() float64 {
	count, _ := strconv.ParseFloat(m.text, 64)
	return math.Round(count / m.unix)
}

// timeField is the name of a field that may hold a message's time.
var timeField = regexp.MustCompile(`(?i)(time|timestamp|stamp|date|utc|epoch|seen|updated|changed|_at|(^|[._])(t|ts|tst))(_?[mun]?s)?$`)

// parse reads "[time] [topic] payload". The time is the first of: the one before the
// topic, and the least nested field that holds one.
func parse(line string) (m message) {
	line = strings.TrimSpace(line)
	start := strings.IndexAny(line, "{[")
	if start < 0 || start > 0 && line[start-1] != ' ' && line[start-1] != '\t' {
		start = strings.LastIndexAny(line, " \t") + 1
	}
	m.topic, m.body = strings.TrimSpace(line[:start]), []byte(strings.TrimSuffix(line[start:], ",")) // as in a list, an item to a line
	words := strings.Fields(m.topic)
	for n := min(2, len(words)); n > 0 && !m.arrived; n-- {
		if m.time = momentOf(strings.Join(words[:n], " ")); m.time.text != "" {
			_, rest, _ := strings.Cut(m.topic[len(words[0])*(n-1):], words[n-1])
			m.topic, m.arrived = strings.TrimSpace(rest), true
		}
	}
	m.fields, _ = payload.NewDocument(m.body).Fields() // a line without any is counted as unreadable
	m.unwrap()
	depth := math.MaxInt
	for _, f := range m.fields {
		if nested := strings.Count(f.Path, "."); !m.arrived && nested < depth && timeField.MatchString(f.Path) {
			if at := momentOf(f.Value.Text()); at.text != "" {
				m.time, depth = at, nested
			}
		}
	}
	return m
}

// unwrap opens the envelope that mosquitto_sub -F %j and Node-RED put around a message.
func (m *message) unwrap() {
	if m.topic != "" || !slices.ContainsFunc(m.fields, func(f payload.Field) bool { return f.Path == "topic" }) {
		return
	}
	envelope := payload.NewDocument(m.body)
	topic, _ := envelope.Find("topic") // it has been parsed
	m.topic = topic.Text()
	body, _ := envelope.Find("payload")
	if body == nil {
		return
	}
	for _, f := range m.fields {
		if !m.arrived && !strings.Contains(f.Path, ".") && timeField.MatchString(f.Path) {
			m.time = momentOf(f.Value.Text())
			m.arrived = m.time.text != ""
		}
	}
	m.body = []byte(body.Text())
	m.fields, _ = payload.NewDocument(m.body).Fields()
}

// isObject reports a message with named fields, which no row of a table is.
func (m *message) isObject() bool {
	return m.fields != nil && m.body[0] == '{' && !strings.ContainsAny(m.topic, ",;|\t")
}

// position is about where a field stands in the body, so that columns keep the device's order.
func (m *message) position(path string) (at int) {
	for name := range strings.SplitSeq(path, ".") {
		at += max(0, bytes.Index(m.body[at:], []byte(`"`+name+`"`)))
	}
	return at
}
