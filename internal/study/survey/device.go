package survey

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
	"github.com/kalmesh/kalmesh/internal/model/messagelog"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// device is the messages of one of the devices on a topic.
type device struct {
	where     []scenario.Condition // what tells it from the others; empty if it has the topic to itself
	documents []document
}

// identityField matches the fields by which rtl_433, OpenMQTTGateway, LoRaWAN servers and
// home-made firmware say whose reading a message holds.
var identityField = regexp.MustCompile(`(?i)^((deviceInfo|end_device_ids)\.)?` +
	`(id|channel|model|mac|addr(ess)?|name|room|location|dev_?eui|(device|sensor|node|station)(_?(id|name))?)$`)

func isIdentity(path string) bool { return identityField.MatchString(path) }

// splitDevices tells the devices on one topic apart, by the identity fields in which they differ.
func splitDevices(documents []document) []device {
	whole := device{documents: documents}
	keys := slices.DeleteFunc(whole.paths(), func(path string) bool { return !isIdentity(path) || !whole.tellsApart(path) })
	var devices []device
	index := map[string]int{}
	for _, doc := range documents {
		var where []scenario.Condition
		for _, key := range keys {
			if value := doc.fields[key]; value != nil && string(value) != "null" {
				where = append(where, scenario.Condition{Field: key, Value: value.Text()})
			}
		}
		if len(where) == 0 && len(keys) > 0 {
			continue // no condition could pick it from the others
		}
		identity := fmt.Sprintf("%q", where)
		at, known := index[identity]
		if !known {
			at, index[identity] = len(devices), len(devices)
			devices = append(devices, device{where: where})
		}
		devices[at].documents = append(devices[at].documents, doc)
	}
	return devices
}

// tellsApart reports whether a field can tell devices apart, because it has several values. A
// field that differs in every one of many messages is a message id, and cannot.
func (d device) tellsApart(path string) bool {
	const many = 8
	values, present := map[string]bool{}, 0
	for _, doc := range d.documents {
		if value := doc.fields[path]; value != nil {
			values[value.Text()] = true
			present++
		}
	}
	return len(values) > 1 && (len(values) < present || present < many)
}

func (d device) paths() []string {
	paths := map[string]bool{}
	for _, doc := range d.documents {
		for path := range doc.fields {
			paths[path] = true
		}
	}
	return slices.Sorted(maps.Keys(paths))
}

func (d device) has(path string) bool {
	return slices.ContainsFunc(d.documents, func(doc document) bool { return doc.fields[path] != nil })
}

// clock is the field in which a device gives the time of its readings.
type clock struct {
	path    string        // empty if it has none
	checked bool          // it could be compared with the messages' times of arrival
	worst   time.Duration // the largest difference from those
}

func (d device) clock() clock {
	for _, path := range []string{"last_seen", "time", "Time", "timestamp", "Timestamp", "ts", "t", "tst", "received_at"} {
		c, found := clock{path: path}, false
		for _, doc := range d.documents {
			stamp, err := doc.fields[path].Stamp()
			if err != nil || !isRecent(stamp) {
				continue
			}
			if found = true; doc.at.IsZero() {
				continue
			}
			offset := stamp.Unix - float64(doc.at.UnixMilli())/1000
			if stamp.Zoneless { // the nodes learn the zone, which is some quarters of an hour from UTC
				const quarter, farthest = 15 * 60, 14 * 60 * 60
				offset -= max(-farthest, min(math.Round(offset/quarter)*quarter, farthest))
			}
			c.checked, c.worst = true, max(c.worst, time.Duration(math.Abs(offset)*float64(time.Second)))
		}
		if found {
			return c
		}
	}
	return clock{}
}

// timeOf is when a message came, or else the time that it gives; zero if neither is known.
func (c clock) timeOf(doc document) time.Time {
	if stamp, err := doc.fields[c.path].Stamp(); doc.at.IsZero() && c.path != "" && err == nil && isRecent(stamp) {
		return time.UnixMicro(int64(stamp.Unix * 1e6))
	}
	return doc.at
}

// isRecent tells a date from a count since the device started.
func isRecent(stamp sample.Stamp) bool {
	const year2001, year2100 = 1e9, 4.1e9
	return stamp.Unix > year2001 && stamp.Unix < year2100
}

var (
	unitsBySuffix    = map[string]string{"_C": "°C", "_F": "°F", "_hPa": "hPa", "_kPa": "kPa", "_mm": "mm", "_m_s": "m/s", "_km_h": "km/h", "_W": "W", "_V": "V"}
	zigbee2MQTTUnits = map[string]string{"temperature": "°C", "local_temperature": "°C", "pressure": "hPa", "power": "W", "co2": "ppm"}
)

// unit returns the unit that the message states, or that its gateway uses by convention. In
// doubt it returns none, which is better than a wrong one.
func (d device) unit(topic, name string) string {
	for suffix, unit := range unitsBySuffix {
		if strings.HasSuffix(name, suffix) {
			return unit
		}
	}
	leaf, last := strings.ToLower(messagelog.Leaf(name)), d.documents[len(d.documents)-1].fields
	switch scale := last["TempUnit"].Text(); {
	case leaf == "humidity":
		return "%"
	case (leaf == "temperature" || leaf == "dewpoint") && (scale == "C" || scale == "F"):
		return "°" + scale
	case leaf == "pressure" && slices.Contains([]string{"hPa", "mmHg", "inHg"}, last["PressureUnit"].Text()):
		return last["PressureUnit"].Text()
	case strings.HasPrefix(topic, "zigbee2mqtt/"):
		return zigbee2MQTTUnits[name]
	}
	return ""
}
