package broker

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
)

// serverLog implements server.Logger. The server reports a failure to start
// through its logger alone.
type serverLog struct {
	log   *slog.Logger
	fatal chan error
	proxy *webSocketProxy // if there is one, it logs the refused origins and has the TLS
}

func newServerLog(log *slog.Logger) serverLog {
	return serverLog{log: log, fatal: make(chan error, 1)}
}

func (l serverLog) Fatalf(format string, v ...any) {
	select {
	case l.fatal <- fmt.Errorf(format, v...):
	default:
	}
	l.Errorf(format, v...)
}

func (l serverLog) Errorf(format string, v ...any) {
	message := fmt.Sprintf(format, v...)
	switch {
	case strings.HasPrefix(message, "Error trying to connect to route"): // no error, since brokers start in any order
		_, cause, _ := strings.Cut(message, ": ")
		l.log.Info("waiting for another broker", "cause", cause)
	case strings.Contains(message, "origin not allowed"):
		if l.proxy == nil {
			l.log.Error(refusedOrigin, "cause", message)
		}
	case strings.Contains(message, "unacceptable protocol version of 5"):
		l.log.Error("refused a client of MQTT 5; set it to 3.1.1, or leave it on its own broker and join that with --mqtt-url", "cause", message)
	default:
		l.log.Error(message)
	}
}

func (l serverLog) Warnf(format string, v ...any) {
	if strings.HasPrefix(format, "Plaintext passwords") || // which is what --password asks for
		strings.Contains(format, "Readloop processing time") || // a busy machine logs it for every client
		strings.HasPrefix(format, "Websocket not configured with TLS") && l.proxy != nil && strings.HasPrefix(l.proxy.url, "wss:") {
		l.Noticef(format, v...)
		return
	}
	l.log.Warn(fmt.Sprintf(format, v...))
}

func (l serverLog) Noticef(format string, v ...any) {
	level := slog.LevelDebug
	if strings.Contains(format, "Slow Consumer") { // the only word on why a client is dropped
		level = slog.LevelWarn
	}
	l.log.Log(context.Background(), level, fmt.Sprintf(format, v...))
}

// Debugf and Tracef are silent: their lines can hold credentials.
func (serverLog) Debugf(string, ...any) {}
func (serverLog) Tracef(string, ...any) {}
