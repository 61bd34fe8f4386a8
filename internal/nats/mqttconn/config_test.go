package mqttconn

import (
	"strings"
	"testing"
)

func TestURLs(t *testing.T) {
	for text, want := range map[string]string{
		"hub": "mqtt://hub:1883 u p", "tcp://hub:1": "mqtt://hub:1 u p", "ssl://[::1]": "mqtts://[::1]:8883 u p",
		"MQTTS://me:a%2Fb@hub": "mqtts://hub:8883 me a/b", "me@hub": "mqtt://hub:1883 me p", "wss://hub/mqtt?key=s3cret": "wss://hub:443/mqtt u p",
	} {
		b, err := Config{URL: text, User: "u", Password: "p"}.Check()
		if err != nil || b.String()+" "+b.user+" "+b.password != want || (b.tls != nil) != strings.Contains(want, "s://") {
			t.Errorf("%q gives %v, %v; want %s", text, b, err, want)
		}
	}
}

func TestAFaultIsNamedAndThePasswordIsNot(t *testing.T) {
	for config, want := range map[Config]string{
		{URL: "mqtt://me:s3cret/x@hub"}:               "malformed",
		{URL: "mqtt://me:123#s3cret@hub"}:             "malformed",
		{URL: "mqtt://me:s3cret%@hub"}:                "malformed",
		{URL: "http://me:s3cret@hub"}:                 "malformed",
		{URL: "mqtt://me:s3cret@hub:99999"}:           "malformed",
		{URL: "hub", Password: "s3cret"}:              "needs a user",
		{URL: "hub", CA: "ca.pem"}:                    "has no TLS",
		{URL: "mqtts://hub", CA: "config.go"}:         "no certificate",
		{URL: "mqtts://hub", Cert: "certificate.pem"}: "both",
	} {
		if _, err := config.Check(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%+v: got %v, want %q", config, err, want)
		}
	}
}

func TestFilters(t *testing.T) {
	for filter, valid := range map[string]bool{"#": true, "a b/+/c/#": true, "": false, "a#": false, "#/a": false, "a+/b": false} {
		if err := CheckFilter(filter); (err == nil) != valid {
			t.Errorf("%q: got %v", filter, err)
		}
	}
}
