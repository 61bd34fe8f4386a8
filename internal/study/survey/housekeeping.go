package survey

import (
	"regexp"
	"slices"
	"strings"
)

// omission is why something is not in the scenario, as the user is told.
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

var (
	// A field is housekeeping if it has one of these words: it tells of the device, its radio or its settings.
	housekeepingWords = strings.Fields(`battery batt bat vbat vcc linkquality lqi rssi snr signal wifi rx tx freq
		uptime heap loadavg sleep mqtt boot version firmware update progress
		id mac port seq sequence cnt fcnt count counter dr channel time timestamp seen elapsed
		calibration precision sensitivity timeout delay interval threshold setpoint brightness color transition
		total today yesterday period`)
	// These are measurements whatever the words before them, as in battery_room_temperature.
	quantityWords = strings.Fields("temperature humidity pressure power current")

	word = regexp.MustCompile(`[A-Z]+[a-z]*|[a-z]+`)
)

func wordsOf(name string) []string {
	words := word.FindAllString(name, -1)
	for i := range words {
		words[i] = strings.ToLower(words[i])
	}
	return words
}

// isHousekeeping judges a field by its path. In a device that has a battery, a voltage is that battery's.
func isHousekeeping(path string, hasBattery bool) bool {
	leaf := leafOf(path)
	words, own := wordsOf(strings.TrimSuffix(path, leaf)), wordsOf(leaf)
	switch phrase := strings.Join(own, " "); {
	case phrase == "link quality", phrase == "device temperature", phrase == "tx power", phrase == "voltage" && hasBattery:
		return true
	case len(own) == 0 || !slices.Contains(quantityWords, own[len(own)-1]):
		words = append(words, own...)
	}
	return slices.ContainsFunc(words, func(w string) bool { return slices.Contains(housekeepingWords, w) })
}

// quantityOf is what a name says that it measures, if it uses a word that is known.
func quantityOf(name string) string {
	for _, w := range slices.Backward(wordsOf(name)) {
		if slices.Contains(quantityWords, w) {
			return w
		}
	}
	return ""
}
