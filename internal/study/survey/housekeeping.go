package survey

import (
	"regexp"
	"strings"

	"github.com/kalmesh/kalmesh/internal/model/messagelog"
)

// omission is the reason, in the user's words, why something is left out of the scenario.
type omission string

const (
	ownTopic     omission = "kalmesh's own topics"
	gatewayTopic omission = "housekeeping topics, with a gateway's status, commands or discovery"
	tooLarge     omission = "over 16 KiB, or with a topic of over 256 bytes"
	unreadable   omission = "lines with no topic and payload"

	housekeeping omission = "housekeeping"
	onlyRetained omission = "only a retained message, so the device may be gone"
	skipped      omission = "--skip"
	unspellable  omission = "a scenario cannot name this topic or field"
	tooMany      omission = "too many sensors, and these were heard least"
)

// gatewayTopics are those of Mosquitto, Home Assistant, Zigbee2MQTT, Tasmota and ESPHome that hold no readings.
var gatewayTopics = regexp.MustCompile(`^(\$|cmnd/|stat/|tasmota/discovery/|esphome/(discover|ping)|zigbee2mqtt[^/]*/bridge/)` +
	`|/(config|set|get|command|availability|debug|STATE|INFO\d|LWT)$|/set/`)

func topicOmission(topic string) omission {
	switch {
	case strings.HasPrefix(topic, "kalmesh/"), strings.Contains(topic, "/sensor/kalmesh_"):
		return ownTopic
	case gatewayTopics.MatchString(topic):
		return gatewayTopic
	}
	return ""
}

// bookkeepingWords mark ids, counters, times and settings. The log reader keeps such columns,
// but they are not sensors.
var bookkeepingWords = strings.Fields(`signal rx tx sleep boot version progress
	id mac port seq sequence cnt fcnt count counter dr channel time timestamp seen elapsed
	calibration precision sensitivity timeout delay interval threshold setpoint brightness color transition
	total today yesterday period`)

func isHousekeeping(path string, has func(field string) bool) bool {
	return messagelog.IsHousekeeping(path, has, bookkeepingWords...)
}
