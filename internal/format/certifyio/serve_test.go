package certifyio_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/certifyio"
)

const (
	request = `{"id":"a","capacity":10000,"classes":[` +
		`{"backlog":9000,"envelope":3000,"q_max":10000,"q_hi":9500,"epsilon":100,"service":0},` +
		`{"backlog":0,"envelope":1000,"q_max":10000,"q_hi":5000,"epsilon":100,"service":10000}]}`
	reply = `{"id":"a","status":"CERTIFIED","service":[2000,8000],"shed":[0,0],"slack":[0,0],"export":[2000,1000],"need":[2000,0]}` + "\n"
)

// edit returns the request with the first of each old text replaced by the new one after it.
func edit(pairs ...string) string {
	line := request
	for pair := range slices.Chunk(pairs, 2) {
		line = strings.Replace(line, pair[0], pair[1], 1)
	}
	return line
}

func serve(t *testing.T, in string) (string, certifyio.Summary) {
	t.Helper()
	var out strings.Builder
	summary, err := certifyio.Serve(strings.NewReader(in), &out)
	if err != nil {
		t.Fatal(err)
	}
	return out.String(), summary
}

func TestOrdinarySpellingsGiveTheSameAnswer(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(request + "\r\n")
	for _, in := range []string{
		request, "\n \n" + request + "\r\n\r\n", "\uFEFF" + request, utf16,
		strings.NewReplacer(":", " :\t", ",", " , ", "[", "[ ", "}", " }").Replace(request),
		edit("capacity", "Capacity", "q_max", `q\u005fmax`, "10000", "1.0E+4"),
		edit(`"id"`, `"version":1,"kappa":null,"limits":[],"expect":{"x":[1]},"id"`, `"service"`, `"priority":2.0,"service"`),
		edit(`"backlog":9000`, `"backlog":0,"pending":[{"envelope":1,"service":50},{"envelope":9500,"service":400,"shed":100}]`),
	} {
		if got, _ := serve(t, in); got != reply {
			t.Errorf("%q\n got %swant %s", in, got, reply)
		}
	}
}

func TestOptionalKeys(t *testing.T) {
	for in, want := range map[string]string{
		edit("9000", "null"):                                                                     `"status":"MISSING_STATEBOUND","service":[5000,5000]`,
		edit(`"envelope":3000,`, ""):                                                             `"status":"MISSING_ENVELOPE"`,
		edit("9000", `9000,"pending":[{"service":1}]`):                                           `"MISSING_STATEBOUND"`,
		edit("9000", "null", "]}", `],"hold":[1,2]}`):                                            `"service":[1,2]`,
		edit("9000", `9000,"cap":0.1`):                                                           `"protected":[false,true]`,
		edit("]}", `],"service_step":300}`):                                                      `"service":[2100,7800]`,
		edit("9000", `9000,"shed_cap":9000`, "]}", `],"shed_penalty":0}`):                        `"shed":[1333.3`,
		edit("9000", `9000,"pending":[{"envelope":500,"service":1000}]`, "]}", `],"kappa":0.5}`): `"service":[4000,6000]`,
	} {
		if got, _ := serve(t, in); !strings.Contains(got, want) {
			t.Errorf("%s\n got %swant %s", in, got, want)
		}
	}
}

var mistakes = map[string]string{
	"hello":                            "not JSON at byte 1",
	"[1]":                              "want an object, not [1]",
	request[:60]:                       "cut short",
	request + request:                  "one object on each line",
	edit("]}", ",]}"):                  "not JSON at byte",
	edit("9000", "NaN"):                `class 0: "backlog" is NaN, but JSON has only finite numbers`,
	edit("]}", `],"hold":[1, NaN]}`):   `"hold" is NaN`,
	edit(":9000", " NaN"):              "not JSON at byte",
	edit("9000", "09"):                 "not JSON at byte",
	edit("9000", "1e999"):              `class 0: "backlog" must be a finite number, not 1e999`,
	edit("9000", `"9kB"`):              `"backlog" must be a finite number, not "9kB"`,
	edit("9000", "-1"):                 "class 0: backlog is -1",
	edit("9500", "-1"):                 "class 0: q_hi is -1",
	edit("q_hi", "q_high"):             `unknown key "q_high"; did you mean "q_hi"?`,
	edit(`"q_hi":5000,`, ""):           `class 1: "q_hi" is missing`,
	edit(`"capacity":10000,`, ""):      `"capacity" is missing`,
	edit("9000", `1,"backlog":2`):      `"backlog" is given twice`,
	edit("9000", `1,"priority":1.5`):   "must be a whole number",
	edit("9000", `1,"borrow":1`):       "must be true or false",
	edit("9000", `1,"pending":[3]`):    "class 0: pending tick 0: want an object",
	edit("]}", `],"version":2}`):       "version 2 is not supported",
	edit("]}", `],"kappa":0}`):         "kappa is 0",
	edit("]}", `],"limits":[{}]}`):     `limit 0: "coefficients" is missing`,
	`{"capacity":1,"classes":[]}`:      `"classes" is missing or empty`,
	`{"capacity":1,"classes":{"a":1}}`: `"classes" must be a list`,
	edit("]}", `],"limits":[{"coefficients":[1,1],"bound":-1}]}`): "meets the limits",
}

func TestBadLineIsNamedAndLaterLinesAreAnswered(t *testing.T) {
	check := func(in, want string) {
		out, summary := serve(t, "\n"+in+"\n"+request)
		first, rest, _ := strings.Cut(out, "\n")
		var refusal struct {
			Line  int
			Error string
		}
		if json.Unmarshal([]byte(first), &refusal) != nil || refusal.Line != 2 || rest != reply ||
			!strings.HasPrefix(refusal.Error, "line 2: ") || !strings.Contains(refusal.Error, want) ||
			summary != (certifyio.Summary{Lines: 2, Refused: 1, FirstRefusal: refusal.Error}) {
			t.Errorf("%.300s\n got %swant %s", in, out, want)
		}
	}
	for in, want := range mistakes {
		check(in, want)
	}
	const class, limit = `{"q_max":1,"q_hi":1,"epsilon":1,"service":1},`, `{"coefficients":[1,1],"bound":1},`
	check(strings.Repeat("x", certifyio.MaxLine+1), "longer than the limit of 16 MiB")
	check(edit("[", "["+strings.Repeat(class, certifyio.MaxClasses)), "more than 65536 classes")
	check(edit("]}", `],"limits":[`+strings.Repeat(limit, certifyio.MaxLimits)+"{}]}"), "more than 64 limits")
	check(edit(`"a"`, strings.Repeat("[", 1e5)+strings.Repeat("]", 1e5)), "depth")
}

func TestRefusalRepeatsAnIDThatFollowsTheMistake(t *testing.T) {
	if got, _ := serve(t, `{"capacity":"x","id":[7]}`); !strings.HasPrefix(got, `{"id":[7],"line":1,`) {
		t.Errorf("got %s", got)
	}
}

func TestEachLineIsAnsweredBeforeTheNextIsSent(t *testing.T) {
	in, send := io.Pipe()
	receive, out := io.Pipe()
	done := make(chan error)
	go func() {
		_, err := certifyio.Serve(in, out)
		done <- err
	}()
	answers := bufio.NewReader(receive)
	for range 3 {
		fmt.Fprintln(send, request)
		if got, _ := answers.ReadString('\n'); got != reply {
			t.Fatalf("got %s", got)
		}
	}
	send.Close()
	if err := <-done; err != nil {
		t.Fatal(err)
	}
}

// FuzzLine holds the parser to encoding/json's idea of syntax, and requires
// that what it accepts survives being written and read again.
func FuzzLine(f *testing.F) {
	f.Add([]byte(request))
	f.Add([]byte(edit("9000", `9,"shed_cap":5,"floor":0.1`, "]}", `],"service_step":3,"limits":[{"coefficients":[1,-2],"bound":5}]}`)))
	for line := range mistakes {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		out, summary := serve(t, string(line))
		answers := slices.Collect(strings.Lines(out))
		if len(answers) != summary.Lines || slices.ContainsFunc(answers, func(a string) bool { return !json.Valid([]byte(a)) }) {
			t.Fatalf("%d lines got these answers:\n%s", summary.Lines, out)
		}
		decoder := certifyio.Decoder{Other: func(_, _ []byte) bool { return true }}
		var p certop.Problem
		var r certop.Result
		if decoder.Decode(line, &p, nil) != nil {
			return
		}
		if !json.Valid(line) {
			t.Fatal("accepted, but not JSON")
		}
		if new(certop.Solver).Certify(&p, &r) != nil {
			return
		}
		first := encode(nil, &p, &r)
		if err := decoder.Decode(first, &p, &r); err != nil || !bytes.Equal(first, encode(nil, &p, &r)) {
			t.Fatalf("%v\n%s\n%s", err, first, encode(nil, &p, &r))
		}
		if err := certop.Check(&p, r.Service, r.Shed); r.Status == certop.Certified && err != nil {
			t.Fatalf("certified, but read back it fails: %v", err)
		}
	})
}
