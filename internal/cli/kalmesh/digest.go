package kalmesh

import (
	"context"
	"log/slog"
	"sync/atomic"
)

// digest filters the sensors' logs in kalmesh run, where every sensor would repeat what the
// observer says once. It passes records of the least level or above. It also passes the first
// record that names a new method, since only a sensor knows why the method changed.
type digest struct {
	slog.Handler
	least  slog.Level
	method *atomic.Pointer[string]
}

func newDigest(log *slog.Logger, least slog.Level) *slog.Logger {
	if log.Enabled(context.Background(), slog.LevelDebug) {
		return log
	}
	return slog.New(digest{log.Handler(), least, new(atomic.Pointer[string])})
}

func (d digest) WithAttrs(attrs []slog.Attr) slog.Handler {
	d.Handler = d.Handler.WithAttrs(attrs)
	return d
}

func (d digest) WithGroup(name string) slog.Handler {
	d.Handler = d.Handler.WithGroup(name)
	return d
}

func (d digest) Handle(ctx context.Context, record slog.Record) error {
	news := record.Level >= d.least
	for attr := range record.Attrs {
		switch attr.Key {
		case "status", "fault": // the observer says the same
			return nil
		case "method":
			method := attr.Value.String()
			before := d.method.Swap(&method)
			news = news || before == nil || *before != method
		}
	}
	if !news {
		return nil
	}
	return d.Handler.Handle(ctx, record)
}
