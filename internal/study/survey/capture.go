// Package survey finds the measurements in what devices publish, and writes a first scenario for them.
//
// A [Capture] keeps a sample of the messages in bounded memory. Its numeric fields
// become [Series], of which a [Plan] chooses the sensors.
package survey

import (
	"bytes"
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

const (
	// sampleBudget bounds the bytes of all the messages that are kept, with their overhead.
	sampleBudget                   = 16 << 20
	topicOverhead, messageOverhead = 160, 96
	// Each topic keeps a random sample, which shrinks as the budget runs out.
	largestSample, smallestSample = 256, 16

	largestMessage = 16 << 10 // a larger one is a picture or a list of devices, not a reading
	longestTopic   = 256      // the longest that a scenario accepts
)

// Message is one that a device published.
type Message struct {
	Topic    string
	Data     []byte
	Retained bool      // the broker had stored it, so its age is unknown
	At       time.Time // when it came; zero if a log does not say
}

// Capture samples messages. One goroutine at a time may use it.
type Capture struct {
	keep   Patterns // topics that are taken even if they look like housekeeping
	topics map[string]*topic
	random *rand.Rand

	messages    int
	first, last time.Time
	ignored     map[omission]int // the number of messages left out, by reason
	size        int              // in bytes
	perTopic    int
	overflowed  bool // whole topics have been dropped
}

type topic struct {
	name   string
	fresh  int      // the number of its messages that were not retained
	sample []record // a sample of those, or its retained message if there were none
}

type record struct {
	data  []byte
	at    time.Time
	order int
}

// NewCapture returns an empty capture.
func NewCapture(keep Patterns) *Capture {
	return &Capture{
		keep: keep, topics: map[string]*topic{}, ignored: map[omission]int{}, perTopic: largestSample,
		random: rand.New(rand.NewPCG(1, 1)), // one log always gives one scenario
	}
}

// Messages is the number that have been added.
func (c *Capture) Messages() int { return c.messages }

// Add takes a message, and copies what it keeps.
func (c *Capture) Add(m Message) {
	if c.messages++; !m.At.IsZero() {
		c.first, c.last = cmp.Or(c.first, m.At), m.At
	}
	if why := c.ignores(m); why != "" {
		c.ignored[why]++
		return
	}
	t := c.topics[m.Topic]
	switch {
	case t == nil:
		t = &topic{name: strings.Clone(m.Topic)}
		c.topics[t.name] = t
		c.size += topicOverhead + len(t.name)
	case m.Retained:
		return
	case t.fresh == 0:
		c.shrink(t, 0)
	}
	if !m.Retained {
		t.fresh++
	}
	// Reservoir sampling: each of the topic's messages is as likely to be kept.
	if len(t.sample) >= c.perTopic {
		if c.random.IntN(t.fresh) >= c.perTopic {
			return
		}
		c.shrink(t, c.perTopic-1)
	}
	t.sample = append(t.sample, record{bytes.Clone(m.Data), m.At, c.messages})
	if c.size += messageOverhead + len(m.Data); c.size > sampleBudget {
		c.makeRoom()
	}
}

func (c *Capture) ignores(m Message) omission {
	switch why := topicOmission(m.Topic); {
	case why == ownTopic, why != "" && !c.keep.match(m.Topic):
		return why
	case len(m.Topic) > longestTopic || len(m.Data) > largestMessage:
		return tooLarge
	}
	return ""
}

// shrink drops random messages from a topic's sample, until it has at most n.
func (c *Capture) shrink(t *topic, n int) {
	for last := len(t.sample) - 1; last >= n; last-- {
		i := c.random.IntN(last + 1)
		c.size -= messageOverhead + len(t.sample[i].data)
		t.sample[i], t.sample[last] = t.sample[last], record{}
		t.sample = t.sample[:last]
	}
}

// makeRoom halves the samples, and if that is not enough drops the topics with the fewest
// messages.
func (c *Capture) makeRoom() {
	const goal = sampleBudget * 3 / 4
	topics := c.busiestFirst()
	for c.size > goal && c.perTopic > smallestSample {
		c.perTopic /= 2
		for _, t := range topics {
			c.shrink(t, c.perTopic)
			t.sample = slices.Clone(t.sample)
		}
	}
	for i := len(topics) - 1; c.size > goal; i-- {
		c.shrink(topics[i], 0)
		delete(c.topics, topics[i].name)
		c.size -= topicOverhead + len(topics[i].name)
		c.overflowed = true
	}
}

func (c *Capture) busiestFirst() []*topic {
	return slices.SortedFunc(maps.Values(c.topics), func(a, b *topic) int {
		return cmp.Or(cmp.Compare(b.fresh, a.fresh), cmp.Compare(a.name, b.name))
	})
}
