// Package topic converts between MQTT topics and NATS subjects as nats-server does.
// A topic's levels are the subject's tokens. An empty level is written "/", and a dot
// within a level "//", so the topic /home/v1.2 is the subject /.home.v1//2.
package topic

import "strings"

// FromSubject returns the topic that is delivered on a subject.
func FromSubject(subject string) string {
	tokens := strings.Split(subject, ".")
	for i, token := range tokens {
		if token == "/" {
			token = ""
		}
		tokens[i] = strings.ReplaceAll(token, "//", ".")
	}
	return strings.Join(tokens, "/")
}

// ToSubject returns the subject on which a topic is delivered.
func ToSubject(topic string) string {
	levels := strings.Split(topic, "/")
	for i, level := range levels {
		if level == "" {
			levels[i] = "/"
		} else {
			levels[i] = strings.ReplaceAll(level, ".", "//")
		}
	}
	return strings.Join(levels, ".")
}
