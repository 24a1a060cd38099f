package telemetry

import (
	"errors"
	"maps"
	"math"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/tidwall/gjson"

	"github.com/p4cert/p4cert/queue"
)

// node is a point in the tree of the paths that a profile watches. An update
// is decoded by following its path down the tree, and then its JSON, so a
// server may cut between path and value wherever it likes.
type node struct {
	// children are a container's members by name, or a list's entries by key.
	children map[string]*node
	// keys are a list's key names, sorted.
	keys []string
	// form is that of a JSON value that was sent for this node, or nil. Misses
	// counts the values in a row that it didn't fit.
	form   *form
	misses int

	// A leaf has a queue.
	queue *gnmiQueue
	field Fields
	unit  uint64
}

// gnmiQueue is what is remembered of one queue between notifications.
type gnmiQueue struct {
	id queue.ID
	// reading gathers the values of the notification being decoded.
	reading Sample
	totals  totals
	// rebuilds is the server's count of them.
	rebuilds uint64
	// stamp is the newest, and gathered all that came with it. That is held until it has
	// the expected fields, which are those of the stamp before.
	stamp    int64
	gathered Sample
	held     bool
	expected Fields
	// ordered is false until the current stream has given a sample.
	ordered bool
	// behind counts the readings in a row that were older than stamp.
	behind int
}

var errAmbiguousPath = errors.New("two counters have one path: check that names differ, and that the queue path holds {interface} and {queue}")

func (n *node) insert(path []*gnmi.PathElem, leaf node) error {
	for _, e := range path {
		n = n.ensure(e.Name)
		if len(e.Key) > 0 {
			n.keys = slices.Sorted(maps.Keys(e.Key))
			n = n.ensure(n.entryKey(func(key string) string { return e.Key[key] }))
		}
	}
	if n.queue != nil || n.children != nil {
		return errAmbiguousPath
	}
	*n = leaf
	return nil
}

func (n *node) ensure(name string) *node {
	if n.children == nil {
		n.children = map[string]*node{}
	}
	if n.children[name] == nil {
		n.children[name] = &node{}
	}
	return n.children[name]
}

func (n *node) entryKey(value func(key string) string) string {
	joined := value(n.keys[0])
	for _, key := range n.keys[1:] {
		joined += "\x00" + value(key)
	}
	return joined
}

// member returns the named child, or nil. List keys never have a module prefix.
func (n *node) member(name string) *node {
	if child := n.children[name]; child != nil || n.keys != nil {
		return child
	}
	if bare := stripModule(name); bare != name {
		return n.children[bare]
	}
	return nil
}

// follow returns the node at path, or nil. It accepts a nil receiver.
func (n *node) follow(path *gnmi.Path) *node {
	for _, e := range path.GetElem() {
		if n == nil {
			break
		}
		if n = n.member(e.GetName()); n != nil && n.keys != nil && len(e.GetKey()) > 0 {
			n = n.children[n.entryKey(func(key string) string { return e.GetKey()[key] })]
		}
	}
	return n
}

// decoded is the outcome of one notification.
type decoded struct {
	// queues have new values in their reading.
	queues    []*gnmiQueue
	malformed uint64
	// While a form is being learned, watched has the leaves by the offsets of
	// their values, and keys the names that were read as lists' keys.
	watched map[int]*node
	keys    []string
}

func (d *decoded) decode(root *node, note *gnmi.Notification) {
	d.queues, d.malformed = d.queues[:0], 0
	prefix := root.follow(note.GetPrefix())
	for _, u := range note.GetUpdate() {
		if n := prefix.follow(u.GetPath()); n != nil {
			d.update(n, u)
		}
	}
}

func (d *decoded) update(n *node, u *gnmi.Update) {
	switch v := u.GetVal().GetValue().(type) {
	case *gnmi.TypedValue_JsonVal:
		d.jsonText(n, v.JsonVal)
	case *gnmi.TypedValue_JsonIetfVal:
		d.jsonText(n, v.JsonIetfVal)
	case nil:
		d.jsonText(n, u.GetValue().GetValue()) //nolint:staticcheck // Servers from before gNMI 0.4 send JSON here.
	default:
		value, ok := scalar(u.GetVal())
		d.set(n, value, ok)
	}
}

// maxNesting keeps a hostile value from exhausting the validator's stack.
const maxNesting = 1 << 16

func (d *decoded) jsonText(n *node, raw []byte) {
	if n.form != nil && n.form.fill(raw) {
		n.misses = 0
		for i := range n.form.blanks {
			if b := &n.form.blanks[i]; b.leaf != nil {
				d.set(b.leaf, b.value, true)
			}
		}
		return
	}
	text := string(raw)
	if len(text) > maxNesting && strings.Count(text, "[")+strings.Count(text, "{") > maxNesting || !gjson.Valid(text) {
		d.malformed++
		return
	}
	// Learning is dear, so it grows rarer while a server keeps changing its text.
	n.misses++
	if n.queue != nil || len(raw) > maxForm || bits.OnesCount(uint(n.misses)) != 1 {
		d.json(n, gjson.Parse(text))
		return
	}
	before := d.malformed
	d.watched, d.keys = map[int]*node{}, nil
	if d.json(n, gjson.Parse(text)); d.malformed == before {
		n.form = newForm(raw, d.watched, d.keys)
	}
	d.watched = nil
}

func (d *decoded) json(n *node, v gjson.Result) {
	switch {
	case n == nil:
	case n.queue != nil:
		text, offset := v.Raw, v.Index
		if v.Type == gjson.String {
			text, offset = v.Str, offset+1
		}
		if d.watched != nil {
			d.watched[offset] = n
		}
		value, ok := parseCount(text)
		d.set(n, value, ok)
	case n.keys != nil && v.IsArray():
		if d.watched != nil {
			d.keys = append(d.keys, n.keys...)
		}
		v.ForEach(func(_, entry gjson.Result) bool {
			d.json(n.children[n.entryKey(func(key string) string { return jsonMember(entry, key) })], entry)
			return true
		})
	case v.IsObject(): // A container, or a list written as an object by key.
		wanted := len(n.children)
		v.ForEach(func(name, member gjson.Result) bool {
			if child := n.member(name.Str); child != nil {
				d.json(child, member)
				wanted--
			}
			return wanted > 0
		})
	default:
		d.malformed++
	}
}

func jsonMember(object gjson.Result, want string) (value string) {
	object.ForEach(func(name, member gjson.Result) bool {
		if stripModule(name.Str) != want {
			return true
		}
		value = member.String()
		return false
	})
	return value
}

func (d *decoded) set(n *node, value uint64, ok bool) {
	overflow, bytes := bits.Mul64(value, n.unit)
	if !ok || overflow != 0 || n.queue == nil {
		d.malformed++
		return
	}
	q := n.queue
	if n.field == rebuildsField {
		if value != q.rebuilds { // What is held was read before that.
			q.rebuilds, q.totals.broken, q.held = value, true, false
		}
		return
	}
	if q.reading.Fields == 0 {
		d.queues = append(d.queues, q)
	}
	q.reading.Fields |= n.field
	*q.reading.leaf(n.field) = bytes
}

// leaf returns the quantity that one of a profile's leaves gives.
func (s *Sample) leaf(field Fields) *uint64 {
	switch field {
	case Depth:
		return &s.Depth
	case Sent:
		return &s.Sent
	case Dropped:
		return &s.Dropped
	case Speed:
		return &s.Speed
	}
	return &s.Alarms
}

// scalar reads a count from any of gNMI's scalar types.
func scalar(v *gnmi.TypedValue) (uint64, bool) {
	switch v := v.GetValue().(type) {
	case *gnmi.TypedValue_UintVal:
		return v.UintVal, true
	case *gnmi.TypedValue_IntVal:
		return uint64(v.IntVal), v.IntVal >= 0
	case *gnmi.TypedValue_StringVal:
		return parseCount(v.StringVal)
	case *gnmi.TypedValue_AsciiVal:
		return parseCount(v.AsciiVal)
	case *gnmi.TypedValue_DoubleVal:
		return floatCount(v.DoubleVal, 1<<53)
	case *gnmi.TypedValue_FloatVal:
		return floatCount(float64(v.FloatVal), 1<<24) //nolint:staticcheck // Deprecated, and still sent.
	case *gnmi.TypedValue_DecimalVal:
		d := v.DecimalVal //nolint:staticcheck // Deprecated, and still sent.
		return floatCount(float64(d.GetDigits())/math.Pow10(int(d.GetPrecision())), 1<<53)
	case *gnmi.TypedValue_BytesVal: // A big-endian integer.
		var n uint64
		for _, b := range v.BytesVal {
			n = n<<8 | uint64(b)
		}
		return n, len(v.BytesVal) > 0 && len(v.BytesVal) <= 8
	}
	return 0, false
}

func parseCount(text string) (uint64, bool) {
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return n, true
	}
	f, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil {
		return 0, false
	}
	return floatCount(f, 1<<53)
}

// floatCount accepts a whole number small enough to have lost no digit.
func floatCount(f, limit float64) (uint64, bool) {
	return uint64(f), f >= 0 && f < limit && f == math.Trunc(f)
}
