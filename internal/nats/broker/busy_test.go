package broker

import (
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
)

func TestABusyMachineIsNoWarning(t *testing.T) {
	var text strings.Builder
	log := newServerLog(slog.New(slog.NewTextHandler(&text, nil)))
	log.Warnf("%s - Readloop processing time: %v", "cid:5", 3*time.Second)
	if text.Len() > 0 {
		t.Errorf("it logs %s", text.String())
	}
}

func TestAFrozenClientDoesNotHoldUpClose(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	b, err := Start(Config{Listen: "0"})
	check(err)
	frozen, err := net.Dial("tcp", strings.TrimPrefix(b.URL(), "nats://"))
	check(err)
	defer frozen.Close()
	before := b.server.NumSubscriptions()
	_, err = frozen.Write([]byte("CONNECT {}\r\nSUB flood 1\r\n"))
	check(err)
	conn, err := nats.Connect(b.URL())
	check(err)
	defer conn.Close()
	for b.server.NumSubscriptions() == before {
		check(conn.Flush())
	}
	for range 64 { // 16 MiB, which is more than the sockets hold
		check(conn.Publish("flood", make([]byte, 256<<10)))
	}
	check(conn.Flush())

	closed := make(chan struct{})
	go func() {
		b.closeWithin(100 * time.Millisecond)
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(writeDeadline / 4):
		t.Error("Close waits for the write deadline")
	}
}
