package payload

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Document is a device's message: JSON, MessagePack or plain text. It is parsed at
// most once, however many sensors share it.
type Document struct {
	data   []byte
	parsed bool
	root   sample.Value
	fields map[string]sample.Value // of the root
	err    error
}

// NewDocument keeps data, and does not copy it.
func NewDocument(data []byte) *Document { return &Document{data: data} }

func (d *Document) parse() error {
	if !d.parsed {
		d.parsed = true
		d.root, d.err = sample.Parse(d.data)
		d.fields = d.root.Fields()
	}
	return d.err
}

// Find returns the value at a path, or nil if there is none.
func (d *Document) Find(path string) (sample.Value, error) {
	err := d.parse()
	return lookUp(d.root, d.fields, path), err
}

// Field is a value that is neither an object nor a list.
type Field struct {
	Path  string // as a source names it: a.b.0. It is empty for a bare value.
	Value sample.Value
}

// Fields lists the first 512 values, down to 8 levels, in the order of their keys.
func (d *Document) Fields() ([]Field, error) {
	const depth = 8
	if err := d.parse(); err != nil {
		return nil, err
	}
	return appendFields(nil, "", d.root, depth), nil
}

func appendFields(list []Field, prefix string, v sample.Value, depth int) []Field {
	const most = 512
	if len(list) == most {
		return list
	}
	fields, items := v.Fields(), v.Items()
	switch {
	case fields == nil && items == nil:
		return append(list, Field{strings.TrimSuffix(prefix, "."), v})
	case depth == 0:
		return list
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		list = appendFields(list, prefix+key+".", fields[key], depth-1)
	}
	for i, item := range items {
		list = appendFields(list, prefix+strconv.Itoa(i)+".", item, depth-1)
	}
	return list
}

// Meets reports whether each condition's field has its value.
func (d *Document) Meets(conditions []scenario.Condition) bool {
	return !slices.ContainsFunc(conditions, func(c scenario.Condition) bool {
		value, _ := d.Find(c.Field) // what cannot be parsed has no such field
		return !hasText(value, c.Value)
	})
}

// hasText reports whether a value equals a condition's text. Numbers are compared as numbers,
// so 2.0 equals 2. Strings must match exactly, since ids such as "01" and "1e3" only look like
// numbers.
func hasText(v sample.Value, text string) bool {
	const exact = 1 << 53 // beyond it, different ids are the same float
	if v == nil || v.IsString() || v.Text() == text {
		return v != nil && v.Text() == text
	}
	got, _ := v.Number() // each is NaN after an error
	want, _ := sample.Quoted(text).Number()
	return got == want && math.Abs(got) < exact
}

// lookUp follows a.b.c from v, whose fields are given. A key may itself hold dots,
// as Tasmota's PM2.5 does, and a number picks from a list, from 0.
func lookUp(v sample.Value, fields map[string]sample.Value, path string) sample.Value {
	for end := len(path); end > 0; end = strings.LastIndexByte(path[:end], '.') {
		child := fields[path[:end]]
		if index, err := strconv.ParseUint(path[:end], 10, 16); err == nil && fields == nil {
			if items := v.Items(); int(index) < len(items) {
				child = items[index]
			}
		}
		switch {
		case child == nil:
		case end == len(path):
			return child
		default:
			return lookUp(child, child.Fields(), path[end+1:])
		}
	}
	return nil
}

// numbers appends the value of each field, with NaN for one that is missing.
func (d *Document) numbers(dst []float64, paths []string) ([]float64, error) {
	for _, path := range paths {
		value, err := d.Find(path)
		if err != nil {
			return dst, err
		}
		number, err := value.Number()
		if err != nil {
			return dst, fmt.Errorf("the field %s: %w", path, err)
		}
		dst = append(dst, number)
	}
	if d.fields == nil && d.root.Items() == nil {
		if number, err := d.root.Number(); err != nil || !math.IsNaN(number) {
			return dst, fmt.Errorf("%s is not a JSON document with the field %s", sample.Quote(string(d.data)), paths[0])
		}
	}
	return dst, nil
}

func (d *Document) stamp(path string) (sample.Stamp, error) {
	value, err := d.Find(path)
	if err != nil {
		return sample.Stamp{}, err
	}
	stamp, err := value.Stamp()
	if err != nil {
		return stamp, fmt.Errorf("the field %s: %w", path, err)
	}
	return stamp, nil
}

// whyEmpty says why a message has no reading, which usually means that the field is
// misspelled. It lists the message's fields, those most like the wanted one first.
func (d *Document) whyEmpty(paths []string) string {
	const most = 12
	if len(paths) == 0 || len(d.fields) == 0 || lookUp(d.root, d.fields, paths[0]) != nil {
		return "the device says that it has no value"
	}
	fields, _ := d.Fields() // it has been parsed
	slices.SortStableFunc(fields, func(a, b Field) int { return commonPrefix(b.Path, paths[0]) - commonPrefix(a.Path, paths[0]) })
	var names []string
	for _, field := range fields[:min(len(fields), most)] {
		names = append(names, sample.Quote(field.Path))
	}
	return fmt.Sprintf("it has no field %s; it has %s", paths[0], cmp.Or(strings.Join(names, ", "), "no values"))
}

// commonPrefix is the length of the start that two paths share, in any case.
func commonPrefix(a, b string) int {
	a, b = strings.ToLower(a), strings.ToLower(b)
	n := 0
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return n
}

// whyUnmet says which condition under where a message fails. That is shown until the source
// has matched a message.
func (d *Document) whyUnmet(conditions []scenario.Condition) string {
	for _, c := range conditions {
		if value, _ := d.Find(c.Field); value == nil && len(d.fields) > 0 {
			return "it does not meet where: " + d.whyEmpty([]string{c.Field})
		} else if !hasText(value, c.Value) {
			return fmt.Sprintf("it does not meet where: %s is %s, not %s", c.Field, sample.Quote(value.Text()), sample.Quote(c.Value))
		}
	}
	return ""
}
