package targets

import (
	"math/bits"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

const (
	// heldTicks is how long a batch is passed on: one for each bit of [peer.HeldBatches].
	heldTicks = 64
	// roundTrip is the number of rounds before a neighbour can have said that it has a batch.
	roundTrip = 2
	// After this many sends the pause between them doubles each time, since the link may work
	// in one direction only.
	eagerSends = 6
)

// origin holds one sensor's recent batches. A batch is all that the sensor read on one tick.
// Each message lists the batches that its sender holds, and a node repeats a batch until every
// neighbour lists it. A neighbour that has restarted therefore gets them all.
type origin struct {
	key    uint32
	number int    // in the tracker, or −1 if that cannot use it
	ages   uint64 // bit t for the batch of t ticks before the present
	ring   [heldTicks]batch
}

type batch struct {
	readings []byte
	late     bool // some are of earlier ticks, and may revise those of an earlier batch
	sends    int
	sent     int64 // the position of the last message that carried it
}

// held is the number of ticks for which a batch is kept.
func (e *Engine) held() int64 { return min(e.length, heldTicks) }

func (e *Engine) batch(o *origin, age int) *batch { return &o.ring[(e.present-int64(age))%e.held()] }

// origin finds or adds the batches of the sensor with this key. It returns nil if the sensor's
// description has not arrived yet.
func (e *Engine) origin(key uint32) *origin {
	for _, o := range e.origins {
		if o.key == key {
			return o
		}
	}
	description, known := e.config.View.Sensor(key)
	if !known {
		return nil
	}
	o := &origin{key: key, number: e.number(description)}
	e.origins = append(e.origins, o)
	return o
}

// age moves the batches on to a new present, and drops those that are too old to be used.
func (e *Engine) age(k int64) {
	usable := uint64(1)<<e.held() - 1
	for _, o := range e.origins {
		o.ages = o.ages << (k - e.present) & usable
	}
	e.origins = slices.DeleteFunc(e.origins, func(o *origin) bool { return o.number < 0 && o.ages == 0 })
}

// change names a target and a tick for which the mean of the node's own readings has changed
// since the last batch.
type change struct {
	target *Target
	tick   int64
}

func (e *Engine) noteChange(t *Target, k int64) {
	if slot, _ := t.sensors[e.own.Number].means.At(k); !slot.Counted {
		slot.Counted, e.changes = true, append(e.changes, change{t, k})
	}
}

// packOwn makes the node's own batch of the present tick, if it has read anything.
func (e *Engine) packOwn() {
	if len(e.changes) == 0 {
		return
	}
	o := e.origins[0]
	b := e.batch(o, 0)
	*b, o.ages = batch{readings: b.readings[:0]}, o.ages|1
	for _, c := range e.changes {
		means := c.target.readBy(e.own.Number).means
		if means == nil || !e.inWindow(c.tick) {
			continue
		}
		if slot, y := means.Recall(c.tick); slot != nil {
			slot.Counted, e.id = false, append(e.id[:0], c.target.ID...)
			b.readings = e.codec.AddToBatch(b.readings, &peer.TargetReading{
				Target: e.id, Age: int(e.present - c.tick), Count: int(slot.Count), Y: y, Variance: means.Variance(c.tick),
			})
			b.late = b.late || c.tick < e.present
		}
	}
	b.readings = e.codec.EndBatch(b.readings)
	clear(e.changes)
	e.changes = e.changes[:0]
}

// takeBatch stores and applies a batch from a neighbour's message of tick k.
func (e *Engine) takeBatch(k int64, in peer.Batch) {
	o, age := e.origin(in.Sensor), int(e.present-k)+in.Age
	if o == nil || int64(age) >= min(e.held(), e.present+1) || o.ages>>age&1 == 1 {
		return
	}
	b := e.batch(o, age)
	*b, o.ages = batch{readings: append(b.readings[:0], in.Readings...)}, o.ages|1<<age
	e.unpack(o, age)
	// A later batch may revise the mean of an earlier tick. If it arrived first, it is applied
	// again, so that it wins.
	for age--; age >= 0; age-- {
		if o.ages>>age&1 == 1 && e.batch(o, age).late {
			e.unpack(o, age)
		}
	}
}

func (e *Engine) unpack(o *origin, age int) {
	if o.number < 0 {
		return
	}
	b, r := e.batch(o, age), &e.reading
	e.codec.ReadBatch(b.readings, r, func() {
		k := e.present - int64(age+r.Age)
		if b.late = b.late || r.Age > 0; !e.inWindow(k) {
			return
		}
		t, at := find(e.Tracker, r.Target)
		if t == nil && len(e.targets) < Limit {
			t = e.open(string(r.Target), at, k-1)
		}
		if t != nil {
			e.read(t, o.number, k, r.Y, r.Variance, r.Count)
		}
	})
}

// relay lists the batches that the node holds, and adds those that are due to be sent.
// Position counts the rounds since tick 0.
func (e *Engine) relay(news *peer.TargetNews, position int64) {
	news.Held, news.Batches = news.Held[:0], news.Batches[:0]
	// A neighbour that has not been heard yet may lack any batch, so each is then sent at
	// least once.
	allHeard := len(e.neighbors) == len(e.config.View.Links())
	for _, o := range e.origins {
		if o.ages == 0 {
			continue
		}
		news.Held = append(news.Held, peer.HeldBatches{Sensor: o.key, Ages: o.ages})
		heldByAll := o.ages
		for _, n := range e.neighbors {
			heldByAll &= n.holds(o.key) << (e.present - n.tick)
		}
		// The oldest go first, so that a new target is seldom backdated.
		for ages := o.ages; ages != 0; {
			age := bits.Len64(ages) - 1
			ages &^= 1 << age
			b := e.batch(o, age)
			wanted := heldByAll>>age&1 == 0 || b.sends == 0 && !allHeard
			if wanted && (b.sends == 0 || position-b.sent >= roundTrip<<max(b.sends-eagerSends, 0)) {
				news.Batches = append(news.Batches, peer.Batch{Sensor: o.key, Age: age, Readings: b.readings})
				b.sends, b.sent = b.sends+1, position
			}
		}
	}
}
