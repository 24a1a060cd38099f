package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/suggest"
)

// document returns the root of a topology. See mapping.
func (r *report) document(text []byte) *yaml.Node {
	return r.mapping(text, "topology", "classes, switches and links")
}

// mapping returns the mapping at the root of a kind of file, or nil after a mistake.
// Its aliases are known to be finite, so the readers need no guard of their own.
func (r *report) mapping(text []byte, kind, needs string) *yaml.Node {
	if !r.isText(text, kind) {
		return nil
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(plainEscapes(text))); ; {
		var doc yaml.Node
		err := decoder.Decode(&doc)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			r.syntaxError(text, err)
			return nil
		}
		if len(doc.Content) == 0 || isNull(doc.Content[0]) {
			continue
		}
		if root != nil {
			r.fail(doc.Line, "a second YAML document starts here; a file holds one %s", kind)
			return nil
		}
		root = doc.Content[0]
	}
	switch {
	case root == nil:
		r.fail(1, "the file is empty; a %s needs %s", kind, needs)
	case root.Kind != yaml.MappingNode:
		r.fail(root.Line, "this is not a %s; expected the keys %s", kind, needs)
	case r.expandedSize(root, map[*yaml.Node]int{}) <= maxValues:
		return root
	}
	return nil
}

var jsonEscape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|\\.`)

// plainEscapes spells out the escapes of a JSON file that YAML lacks: surrogate pairs and slashes.
func plainEscapes(text []byte) []byte {
	if !json.Valid(text) {
		return text
	}
	return jsonEscape.ReplaceAllFunc(text, func(escape []byte) []byte {
		var character string
		if (len(escape) > 2 || escape[1] == '/') && json.Unmarshal([]byte(`"`+string(escape)+`"`), &character) == nil {
			return []byte(character)
		}
		return escape
	})
}

// hasVersion refuses a file that states another version. A later version may
// have any keys, so its number is the only useful message.
func (r *report) hasVersion(root *yaml.Node, version float64) bool {
	v := lookup(root, "version")
	if v == nil {
		return true
	}
	n, err := number(strings.TrimSpace(v.Value))
	if err != nil || n != version {
		r.fail(v.Line, "version %.20q is not supported; this p4cert reads version %g", v.Value, version)
	}
	return err == nil && n == version
}

// isText finds the bytes that the YAML library would refuse without a line.
func (r *report) isText(text []byte, kind string) bool {
	for line := 1; len(text) > 0; {
		c, size := utf8.DecodeRune(text)
		switch {
		case c == utf8.RuneError && size == 1:
			r.fail(line, "byte 0x%02x is not valid text; save the file as UTF-8", text[0])
			return false
		case unicode.IsControl(c) && !unicode.IsSpace(c):
			r.fail(line, "control character %U is not allowed; a %s is a text file", c, kind)
			return false
		case c == '\n':
			line++
		}
		text = text[size:]
	}
	return true
}

var (
	syntaxMessage = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	anchorMessage = regexp.MustCompile(`^unknown anchor '(.*)' referenced$`)
	tabIndent     = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)
)

func (r *report) syntaxError(text []byte, err error) {
	lineOf := func(offset int) int { return 1 + bytes.Count(text[:max(offset, 0)], []byte("\n")) }
	m := syntaxMessage.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(m[1])
	cause := m[2]
	if anchor := anchorMessage.FindStringSubmatch(cause); anchor != nil {
		line = lineOf(bytes.Index(text, []byte("*"+anchor[1])))
	} else if tab := tabIndent.FindIndex(text); tab != nil && (strings.Contains(cause, "tab") || strings.Contains(cause, "any token")) {
		line, cause = lineOf(tab[0]), "indent with spaces, not tabs"
	}
	r.fail(max(line, 1), "not valid YAML: %.200s", cause)
}

// expandedSize counts the values in n as if its aliases were written out, a
// long scalar counting as several. It stops at the first that passes maxValues.
func (r *report) expandedSize(n *yaml.Node, anchors map[*yaml.Node]int) int {
	if n.Kind == yaml.AliasNode {
		size, closed := anchors[n.Alias]
		if !closed {
			r.fail(n.Line, "alias *%.40s must refer to an earlier value, not one that contains it", n.Value)
			return maxValues + 1
		}
		return size
	}
	size := 1 + len(n.Value)/32
	for _, child := range n.Content {
		part := r.expandedSize(child, anchors)
		if size += part; size > maxValues {
			if part <= maxValues {
				r.fail(child.Line, "the file holds more than %d values once its aliases are expanded", maxValues)
			}
			return size
		}
	}
	if n.Anchor != "" {
		anchors[n] = size
	}
	return size
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool {
	return n == nil || n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null"
}

// entry is one key of a mapping, with its alias resolved.
type entry struct {
	key   string
	line  int
	value *yaml.Node
}

// entries lists a mapping in order, then what it merges with "<<". An absent
// or null node is an empty mapping.
func (r *report) entries(n *yaml.Node, what string) []entry {
	var all []entry
	taken := map[string]bool{}
	var add func(n *yaml.Node)
	add = func(n *yaml.Node) {
		if isNull(n) || r.full() {
			return
		}
		if n.Kind != yaml.MappingNode {
			r.fail(n.Line, "%sexpected keys with values, like {key: value}", prefix(what))
			return
		}
		var merged []*yaml.Node
		lines := map[string]int{}
		for pair := range slices.Chunk(n.Content, 2) {
			key, value, line := resolve(pair[0]), resolve(pair[1]), pair[0].Line
			name := strings.TrimSpace(key.Value)
			switch {
			case key.Kind != yaml.ScalarNode:
				r.fail(line, "%sa key must be a plain word", prefix(what))
			case key.ShortTag() == "!!merge":
				merged = append(merged, oneOrMore(value)...)
			case lines[name] != 0:
				r.fail(line, "%s%.40q is given twice, first on line %d", prefix(what), name, lines[name])
			default:
				lines[name] = line
				if !taken[name] {
					taken[name] = true
					all = append(all, entry{name, line, value})
				}
			}
		}
		for _, m := range merged {
			add(m)
		}
	}
	add(n)
	return all
}

// lookup returns the value of a key written directly in a mapping, or nil.
func lookup(mapping *yaml.Node, key string) *yaml.Node {
	for pair := range slices.Chunk(mapping.Content, 2) {
		if strings.EqualFold(pair[0].Value, key) {
			return resolve(pair[1])
		}
	}
	return nil
}

// items lists a sequence. An absent or null node is an empty one.
func (r *report) items(n *yaml.Node, what string) []*yaml.Node {
	if isNull(n) {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		r.fail(n.Line, "%sexpected a list, each entry starting with \"- \"", prefix(what))
		return nil
	}
	return oneOrMore(n)
}

// oneOrMore lists a sequence, and takes anything else as a list of one.
func oneOrMore(n *yaml.Node) []*yaml.Node {
	if n.Kind != yaml.SequenceNode {
		return []*yaml.Node{n}
	}
	all := make([]*yaml.Node, len(n.Content))
	for i, item := range n.Content {
		all[i] = resolve(item)
	}
	return all
}

// keys maps each key of an object to the setter that stores its value.
type keys map[string]setter

// keyLines holds the line of each key that an object gave.
type keyLines map[string]int

func (g keyLines) has(key string) bool { return g[key] != 0 }

// object reads a mapping with the known keys, in any letter case. A misspelt
// key counts as given, so that it is not reported again as missing.
func (r *report) object(n *yaml.Node, what string, known keys) keyLines {
	given, misspelt := keyLines{}, keyLines{}
	for _, e := range r.entries(n, what) {
		key := strings.ToLower(e.key)
		set, ok := known[key]
		switch {
		case r.full():
		case !ok && strings.Contains(key, ":"):
			r.fail(e.line, "%s%.40q needs a space after its colon", prefix(what), e.key)
			misspelt[key[:strings.Index(key, ":")]] = e.line
		case !ok:
			names := slices.Sorted(maps.Keys(known))
			r.fail(e.line, "%s%v", prefix(what), unknown("key", e.key, names))
			misspelt[suggest.Closest(key, names)] = e.line
		case given.has(key):
			r.fail(e.line, "%s%q is given twice, first on line %d", prefix(what), key, given[key])
		default:
			given[key] = e.line
			if err := set(e.value); err != nil {
				r.fail(e.line, "%s%s: %v", prefix(what), key, err)
			}
		}
	}
	maps.Copy(misspelt, given)
	return misspelt
}

// require reports the needed keys that the object n left out.
func (r *report) require(n *yaml.Node, what string, given keyLines, needed ...string) {
	if n.Kind != yaml.MappingNode && !isNull(n) {
		return // object has said that it has no keys at all
	}
	for _, key := range needed {
		if !given.has(key) {
			r.fail(n.Line, "%s needs %q", what, key)
		}
	}
}

func prefix(what string) string {
	if what == "" {
		return ""
	}
	return what + ": "
}
