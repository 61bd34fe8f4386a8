package release

import (
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/vmihailenco/msgpack/v5"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

const (
	password   = "not-a-secret"
	webAddress = `(http://[\d.:]+)`
)

// The programs log in as the users that the release wrote, so this holds the
// private subjects too: a stored permissions file allows no others.
func TestSubjectsMessagesAndMetrics(t *testing.T) {
	files := stored(t, "users.conf", func() string {
		return regexp.MustCompile(`password: "\w+"`).ReplaceAllString(output(t, "permissions", cart), `password: "`+password+`"`)
	})
	for _, users := range files {
		t.Run(users, func(t *testing.T) { holdNetwork(t, users) })
	}
}

func holdNetwork(t *testing.T, users string) {
	broker := start(t, "kalmesh", "broker", "--listen", "0", "--http", "0", "--config", users)
	url := broker.Await(`broker ready.*?(nats://[\d.:]+)`)
	join := func(program, user string, args ...string) *proctest.Process {
		return start(t, program, append(args, "--nats", url, "--user", user, "--password", password)...)
	}
	messages := subscribeAsWatcher(t, url)
	watch := join("kalmesh", "watcher", "watch", "--json", "--name", "cart")
	monitoring := broker.Await(webAddress)
	natstest.Await(t, "kalmesh watch to subscribe", func() bool {
		_, connections := request(t, "GET", monitoring+"/connz?subs=1", "")
		return strings.Count(connections, "kalmesh.cart.estimate.*") >= 2
	})
	common := []string{"--scenario", cart, "--http", "0"}
	servers := map[string]string{"broker": monitoring}
	for _, id := range []string{"s1", "s2", "s3"} {
		servers["sensor"] = join("sensor", "sensor-"+id, append(common, "--id", id)...).Await(webAddress)
	}
	for _, program := range []string{"observer", "plant"} {
		servers[program] = join(program, program, common...).Await(webAddress)
	}

	awaitNames(t, "network", func(found names) {
		for len(messages) > 0 {
			msg := <-messages
			var body any
			natstest.Must(t, msgpack.Unmarshal(msg.Data, &body))
			found.add(msg.Subject)
			found.addKeys(strings.Split(msg.Subject, ".")[2]+" ", body)
		}
		for line := range strings.Lines(watch.Stdout.String()) {
			if strings.HasSuffix(line, "\n") {
				found.addJSON(t, "watch", line)
			}
		}
		for program, root := range servers {
			found.addPages(t, program, root)
		}
	})
	if log := broker.Stderr.String(); strings.Contains(log, "Violation") {
		t.Errorf("the released permissions no longer suffice:\n%s", log)
	}
}

func subscribeAsWatcher(t *testing.T, url string) <-chan *nats.Msg {
	conn, err := nats.Connect(url, nats.UserInfo("watcher", password))
	natstest.Must(t, err)
	t.Cleanup(conn.Close)
	messages := make(chan *nats.Msg, 1<<14)
	for _, subject := range []string{"measurement.*", "input", "truth", "estimate.*", "central"} {
		_, err := conn.ChanSubscribe("kalmesh.cart."+subject, messages)
		natstest.Must(t, err)
	}
	natstest.Must(t, conn.Flush())
	return messages
}

func TestRoutesOfRun(t *testing.T) {
	root := start(t, "kalmesh", "run", cart, "--listen", "0", "--http", "0").Await(webAddress)
	awaitNames(t, "run", func(found names) {
		found.addPages(t, "run", root)
		if !found["run snapshot .nodes[].x[] number"] {
			return
		}
		for path, command := range map[string]string{
			"/api/node": `{"id": "s3", "running": false}`,
			"/api/link": `{"a": "s2", "b": "s3", "cut": true}`,
			"/api/loss": `{"loss": 0}`,
		} {
			status, _ := request(t, "POST", root+path, command)
			found.add("run POST", path, command, strconv.Itoa(status))
		}
	})
}

// awaitNames looks at running programs until it has seen every released name.
func awaitNames(t *testing.T, kind string, look func(names)) {
	t.Helper()
	const recordingTime, interval = 5 * time.Second, 100 * time.Millisecond
	found, deadline := names{}, time.Now().Add(natstest.Patience)
	if recording() {
		deadline = time.Now().Add(recordingTime)
	}
	for ; time.Now().Before(deadline); time.Sleep(interval) {
		look(found)
		if !recording() && len(found.missing(t, kind)) == 0 {
			return
		}
	}
	holdNames(t, kind, found)
}

var (
	metricSample = regexp.MustCompile(`(?m)^(kalmesh_\w+)\{(.*)\}`)
	labelValue   = regexp.MustCompile(`="[^"]*"`)
)

// addPages adds the routes that a program serves, its metrics with their types
// and labels, and the keys of its snapshot.
func (n names) addPages(t *testing.T, program, root string) {
	t.Helper()
	for _, path := range []string{"/", "/healthz", "/metrics", "/varz", "/api/snapshot", "/api/stream"} {
		status, page := request(t, "GET", root+path, "")
		if status != http.StatusOK {
			continue
		}
		n.add(program, "GET", path)
		switch path {
		case "/api/snapshot":
			n.addJSON(t, program+" snapshot", page)
		case "/metrics":
			n.addMatches(program+" metric", `# TYPE (kalmesh_.*)`, page)
			for _, sample := range metricSample.FindAllStringSubmatch(page, -1) {
				n.add(program, "metric", sample[1], "by", labelValue.ReplaceAllString(sample[2], ""))
			}
		}
	}
}

// request returns no page for a stream, which has no end.
func request(t *testing.T, method, url, body string) (status int, page string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	natstest.Must(t, err)
	req.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(req)
	natstest.Must(t, err)
	defer response.Body.Close()
	if strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream") {
		return response.StatusCode, ""
	}
	content, err := io.ReadAll(response.Body)
	natstest.Must(t, err)
	return response.StatusCode, string(content)
}
