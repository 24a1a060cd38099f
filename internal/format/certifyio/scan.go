package certifyio

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/p4cert/p4cert/internal/format/suggest"
)

var errNotFinite = errors.New("but JSON has only finite numbers")

// notFinite matches such a number as Python writes it, from the last byte of
// the token before: a key, the opening of a list, or another number.
var notFinite = regexp.MustCompile(`^(?:"\s*:|\[|\d\s*,)\s*(NaN|-?Infinity)`)

// lenient leaves repeated keys to member, which ignores letter case, and lets
// through any bytes in the strings that are only skipped or echoed.
var lenient = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

// scanner walks JSON text. It keeps its first error, after which every loop
// over it ends, so callers check err once.
type scanner struct {
	text   []byte
	tokens jsontext.Decoder
	// source holds text, since tokens reads a bytes.Buffer without copying it.
	source bytes.Buffer
	// last is the text of the value last read.
	last []byte
	err  error
}

func (s *scanner) reset(text []byte) {
	s.text, s.source, s.err = text, *bytes.NewBuffer(text), nil
	s.tokens.Reset(&s.source, lenient...)
}

func (s *scanner) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

// unread returns the text that follows the last token, without leading space.
func (s *scanner) unread() []byte { return bytes.TrimLeft(s.text[s.tokens.InputOffset():], space) }

const space = " \t\r\n"

// accept consumes the next token if it is of that kind.
func (s *scanner) accept(kind jsontext.Kind) bool {
	if s.tokens.PeekKind() != kind {
		return false
	}
	_, err := s.tokens.ReadToken()
	return err == nil
}

// raw reads any value and returns its text.
func (s *scanner) raw() []byte {
	var err error
	if s.last, err = s.tokens.ReadValue(); err != nil {
		s.fail(err)
	}
	return s.last
}

// mismatch fails because value is not of the kind wanted.
func (s *scanner) mismatch(key, want string, value []byte) {
	s.fail(fmt.Errorf("%q must be %s, not %s", key, want, shorten(string(value))))
}

// more reports whether another item of a list or object follows, and consumes
// the closing bracket if not.
func (s *scanner) more(closing jsontext.Kind) bool { return s.err == nil && !s.accept(closing) }

// list consumes the opening of a list, whose items more then steps through.
func (s *scanner) list(key string) {
	if !s.accept('[') {
		s.mismatch(key, "a list", s.raw())
	}
}

// string reads a string. The result may share memory with the text.
func (s *scanner) string(key string) []byte {
	text := s.raw()
	if len(text) == 0 || text[0] != '"' {
		s.mismatch(key, "a string", text)
		return nil
	}
	if bytes.IndexByte(text, '\\') < 0 {
		return text[1 : len(text)-1]
	}
	text, _ = jsontext.AppendUnquote(nil, text) // only invalid UTF-8 is left to fail, and is replaced
	return text
}

func (s *scanner) boolean(key string) bool {
	text := s.raw()
	if string(text) != "true" && string(text) != "false" {
		s.mismatch(key, "true or false", text)
	}
	return string(text) == "true"
}

// number reads a number, taking the largest finite one for infinity.
func (s *scanner) number(key string) float64 {
	var err error
	if s.last, err = s.tokens.ReadValue(); err != nil {
		if m := notFinite.FindSubmatch(s.text[s.tokens.InputOffset()-1:]); m != nil {
			err = fmt.Errorf("%q is %s, %w", key, m[1], errNotFinite)
		}
		s.fail(err)
		return 0
	}
	// Most numbers are whole, and a float64 holds any 15 digits exactly.
	n, digits := int64(0), 0
	for ; digits < len(s.last) && s.last[digits]-'0' < 10; digits++ {
		n = 10*n + int64(s.last[digits]-'0')
	}
	if digits == len(s.last) && digits <= 15 {
		return float64(n)
	}
	x, err := strconv.ParseFloat(string(s.last), 64)
	if err != nil {
		s.mismatch(key, "a finite number", s.last)
	}
	if math.Abs(x) == math.MaxFloat64 {
		return x * 2
	}
	return x
}

func (s *scanner) integer(key string) int {
	x := s.number(key)
	if math.Abs(x) < 1<<31 && x == math.Trunc(x) {
		return int(x)
	}
	n, err := strconv.Atoi(string(s.last))
	if err != nil {
		s.mismatch(key, "a whole number", s.last)
	}
	return n
}

// numbers reads a list of numbers into dst's memory.
func (s *scanner) numbers(key string, dst []float64) []float64 {
	dst = dst[:0]
	for s.list(key); s.more(']'); {
		if len(dst) == MaxClasses {
			s.fail(fmt.Errorf("%q has more than %d entries", key, MaxClasses))
		}
		dst = append(dst, s.number(key))
	}
	return dst
}

// object steps through the members of one object that has the given keys.
type object struct {
	keys []string
	// other, unless nil, is offered each member with a key not among them.
	other func(key, value []byte) bool
	// index and key name the member whose value is ahead.
	index int
	key   string
	// opened says that the opening brace has been read.
	opened bool
	// seen and given have a bit for each key met, and each that was not null.
	seen, given uint32
}

// member moves to the next value of o that is not null. Keys may be in any
// letter case; one that is unknown or repeated is an error.
func (s *scanner) member(o *object) bool {
	if !o.opened && !s.accept('{') {
		s.fail(fmt.Errorf("want an object, not %s", shorten(string(s.raw()))))
	}
	for o.opened = true; s.more('}'); {
		key := s.string("key")
		if !o.find(key) {
			if value := s.raw(); s.err == nil && (o.other == nil || !o.other(key, value)) {
				name := shorten(string(key))
				s.fail(fmt.Errorf("unknown key %q; %s", name, suggest.Hint(name, o.keys, "the keys here are "+strings.Join(o.keys, ", "))))
			}
			continue
		}
		bit := uint32(1) << o.index
		if o.seen&bit != 0 {
			s.fail(fmt.Errorf("%q is given twice", o.key))
			break
		}
		if o.seen |= bit; !s.accept('n') {
			o.given |= bit
			return true
		}
	}
	return false
}

// find looks first among the keys after the last one, where it usually is.
func (o *object) find(key []byte) bool {
	for i := o.index; i < len(o.keys); i++ {
		if o.keys[i] == string(key) {
			o.index, o.key = i, o.keys[i]
			return true
		}
	}
	for i, name := range o.keys {
		if len(name) == len(key) && bytes.EqualFold([]byte(name), key) {
			o.index, o.key = i, name
			return true
		}
	}
	return false
}

// require fails unless o had the keys at positions from up to, but not, to.
func (s *scanner) require(o *object, from, to int) {
	for i := from; i < to && s.err == nil; i++ {
		if o.given&(1<<i) == 0 {
			s.fail(fmt.Errorf("%q is missing", o.keys[i]))
		}
	}
}

// within says in which item of a list the error, if any, arose.
func (s *scanner) within(item string, i int) {
	if s.err != nil {
		s.err = fmt.Errorf("%s %d: %w", item, i, s.err)
	}
}

// explain returns the scanner's error, or a better one if the text is not JSON.
func (s *scanner) explain() error {
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(s.text, new(json.RawMessage)); {
	case !errors.As(err, &syntax) || errors.Is(s.err, errNotFinite):
		return s.err
	case strings.Contains(err.Error(), "unexpected end"):
		return errors.New("the object is cut short; it must be whole on one line")
	default:
		return fmt.Errorf("not JSON at byte %d: %w; want one object on each line", syntax.Offset, err)
	}
}

// shorten keeps a quotation from the input to a readable length.
func shorten(text string) string {
	const most = 80
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}
