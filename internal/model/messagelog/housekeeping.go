package messagelog

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

var (
	// deviceWords tell of a device's supply, radio or software.
	deviceWords = strings.Fields(`battery batt bat vbat vcc linkquality lqi rssi snr wifi rxinfo txinfo freq
		uptime heap loadavg mqtt firmware update`)
	// quantityWords are measurements whatever the words before them, as in battery_room_temperature.
	quantityWords = strings.Fields("temperature humidity pressure power current")

	word = regexp.MustCompile(`[A-Z]+[a-z]*|[a-z]+`)
)

// IsHousekeeping reports whether the field at a path describes the device itself, rather than
// what it measures. has tells which other fields the device sends, and more lists further
// words that mark housekeeping.
func IsHousekeeping(path string, has func(field string) bool, more ...string) bool {
	leaf := Leaf(path)
	words, own := wordsOf(strings.TrimSuffix(path, leaf)), wordsOf(leaf)
	switch phrase := strings.Join(own, " "); {
	case phrase == "link quality", phrase == "device temperature", phrase == "tx power",
		phrase == "voltage" && has("battery"), phrase == "noise" && has("snr"):
		return true
	case len(own) == 0 || !slices.Contains(quantityWords, own[len(own)-1]):
		words = append(words, own...)
	}
	return slices.ContainsFunc(words, func(w string) bool { return slices.Contains(deviceWords, w) || slices.Contains(more, w) })
}

// QuantityOf is what a name says that it measures, if it uses a word that is known.
func QuantityOf(name string) string {
	for _, w := range slices.Backward(wordsOf(name)) {
		if slices.Contains(quantityWords, w) {
			return w
		}
	}
	return ""
}

// Leaf is the last key of a path that has a letter, with any indices after it.
func Leaf(path string) string {
	keys := strings.Split(path, ".")
	for i, key := range slices.Backward(keys) {
		if strings.ContainsFunc(key, unicode.IsLetter) {
			return strings.Join(keys[i:], ".")
		}
	}
	return path
}

func wordsOf(name string) []string {
	words := word.FindAllString(name, -1)
	for i := range words {
		words[i] = strings.ToLower(words[i])
	}
	return words
}
