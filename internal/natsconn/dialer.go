package natsconn

import (
	"bufio"
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// firstPatience is long enough to reach a distant broker, and so to
	// report a wrong password from Connect itself. However many brokers are
	// silent, Connect spends no more than firstBudget on being patient.
	firstPatience = 500 * time.Millisecond
	firstBudget   = time.Second
	patience      = 20 * time.Millisecond
	// dialTimeout is short because the kernel backs off between its own
	// attempts, and a fresh dial finds a mended network sooner.
	dialTimeout = 2 * time.Second
	// shelfLife is how long a new socket waits to be collected. It is less
	// than the 2 s that a broker gives a client to log in.
	shelfLife = time.Second
)

var errStillDialing = errors.New("no answer yet")

// dialer opens sockets in the background. nats.go dials with the connection's
// lock held, so a lookup, a dial or a frozen broker that takes seconds would
// block Publish, and the other brokers' turn, for as long. Dial instead gives
// up quickly, and a later call collects the socket.
type dialer struct {
	ctx      context.Context
	close    context.CancelFunc
	greeting bool // the server speaks first, as it does except over WebSocket
	created  time.Time
	hurried  atomic.Bool

	mu       sync.Mutex
	attempts map[string]chan dialResult // by address
}

type dialResult struct {
	conn net.Conn
	err  error
}

func newDialer(greeting bool) *dialer {
	ctx, cancel := context.WithCancel(context.Background())
	return &dialer{ctx: ctx, close: cancel, greeting: greeting, created: time.Now(), attempts: map[string]chan dialResult{}}
}

// hurry ends the patience of the first round of dials.
func (d *dialer) hurry() { d.hurried.Store(true) }

// Dial implements nats.CustomDialer.
func (d *dialer) Dial(_, address string) (net.Conn, error) {
	wait := patience
	if !d.hurried.Load() {
		wait = max(wait, min(firstPatience, firstBudget-time.Since(d.created)))
	}
	select {
	case result := <-d.attempt(address):
		return result.conn, result.err
	case <-time.After(wait):
		return nil, errStillDialing
	case <-d.ctx.Done():
		return nil, d.ctx.Err()
	}
}

// attempt returns the dial in progress to address, or starts one.
func (d *dialer) attempt(address string) <-chan dialResult {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.attempts[address] == nil {
		results := make(chan dialResult)
		d.attempts[address] = results
		go d.run(address, results)
	}
	return d.attempts[address]
}

func (d *dialer) run(address string, results chan<- dialResult) {
	defer func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.attempts, address)
	}()
	conn, err := d.open(address)
	select {
	case results <- dialResult{conn, err}:
		return
	case <-time.After(shelfLife):
	case <-d.ctx.Done():
	}
	if err == nil {
		_ = conn.Close()
	}
}

func (d *dialer) open(address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(d.ctx, dialTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil || !d.greeting {
		return conn, err
	}
	// The kernel accepts connections even for a frozen broker; only the
	// greeting shows that it runs.
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	reader := bufio.NewReaderSize(conn, 16)
	if _, err = reader.Peek(1); !keep() || err != nil {
		_ = conn.Close()
		return nil, errors.Join(ctx.Err(), err)
	}
	return peekedConn{conn, reader}, nil
}

type peekedConn struct {
	net.Conn
	reader *bufio.Reader
}

func (c peekedConn) Read(p []byte) (int, error) { return c.reader.Read(p) }
