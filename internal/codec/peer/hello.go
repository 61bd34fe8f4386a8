package peer

import "math"

const (
	helloFields  = 5
	reportFields = 12
)

// EncodeHello encodes h.
func (c *Codec) EncodeHello(h Hello) []byte {
	w := c.begin(kindHello, helloFields)
	w.Uint(uint64(h.Greeting))
	w.Text(h.From)
	w.Uint(uint64(h.Model))
	w.Text(h.Identity)
	w.Uint(h.Token)
	return w.Message()
}

// DecodeHello reads a Hello.
func (c *Codec) DecodeHello(data []byte) (Hello, error) {
	if err := c.expect(data, kindHello, helloFields); err != nil {
		return Hello{}, err
	}
	h := Hello{Greeting: Greeting(c.octet()), From: c.readID(), Model: c.r.Uint32(), Identity: c.r.Text("", maxText), Token: c.r.Uint(math.MaxUint64)}
	return h, c.r.Close()
}

// EncodeReport encodes r.
func (c *Codec) EncodeReport(r *Report) []byte {
	w := c.begin(kindReport, reportFields)
	c.writeSensor(&r.Sensor)
	w.Packed(r.Offset)
	w.Uint(uint64(r.Model))
	w.Text(r.Identity)
	w.Uint(uint64(r.Answers))
	w.Bool(r.Ready)
	w.Bool(r.Leaving)
	w.Uint(r.Epoch)
	w.Int(int64(r.Members))
	w.Int(int64(r.Edges))
	w.Uint(r.Outliers)
	writeList(c, r.Links, func(l *LinkHealth) {
		w.Array(3)
		w.Text(l.ID)
		w.Float(l.Delivery)
		w.Bool(l.Used)
	})
	return w.Message()
}

// DecodeReport reads a Report.
func (c *Codec) DecodeReport(data []byte) (Report, error) {
	if err := c.expect(data, kindReport, reportFields); err != nil {
		return Report{}, err
	}
	r := &c.r
	report := Report{
		Sensor: c.readSensor(), Offset: r.Packed(nil), Model: r.Uint32(), Identity: r.Text("", maxText), Answers: r.Uint32(),
		Ready: r.Bool(), Leaving: r.Bool(),
		Epoch: r.Uint(maxCounter), Members: c.small(math.MaxInt32), Edges: c.small(math.MaxInt32), Outliers: r.Uint(math.MaxUint64),
		Links: readList(c, nil, func() LinkHealth {
			r.Tuple(3)
			l := LinkHealth{ID: c.readID(), Delivery: r.Float(), Used: r.Bool()}
			if l.Delivery < 0 || l.Delivery > 1 {
				r.Fail("a link's delivery is not a share")
			}
			return l
		}),
	}
	return report, r.Close()
}
