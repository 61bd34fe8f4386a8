package topic

import "testing"

// The subjects are those of nats-server's own table of conversions.
func TestTopicsAndSubjectsConvertBothWays(t *testing.T) {
	for topic, subject := range map[string]string{
		"foo/bar": "foo.bar", "/foo/bar": "/.foo.bar", "foo/bar/": "foo.bar./", "foo//bar": "foo./.bar", "//foo/bar": "/./.foo.bar",
		"/": "/./", "foo///bar": "foo././.bar", "foo.bar": "foo//bar", "//.foo.//": "/././/foo//././",
	} {
		if got := ToSubject(topic); got != subject {
			t.Errorf("the topic %s has the subject %s, want %s", topic, got, subject)
		}
		if got := FromSubject(subject); got != topic {
			t.Errorf("the subject %s has the topic %s, want %s", subject, got, topic)
		}
	}
}
