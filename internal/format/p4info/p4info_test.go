package p4info

import (
	"bytes"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/p4src"
)

func TestEveryForm(t *testing.T) {
	want := p4src.P4Info()
	text, json := prototext.Format(want), protojson.Format(want)
	binary, _ := proto.Marshal(want)
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(json)
	for name, data := range map[string]string{
		"text": text, "JSON": json, "binary": string(binary), "UTF-16": utf16,
		"Windows":     "\ufeff# it's a comment\r\n" + strings.ReplaceAll(text, "\n", "\r\n"),
		"later field": text + "novelty { x: 1 }",
		"snake case":  protojson.MarshalOptions{UseProtoNames: true}.Format(want),
	} {
		if got, err := Read(name, strings.NewReader(data)); err != nil || !proto.Equal(got, want) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestMistakes(t *testing.T) {
	binary, _ := proto.Marshal(p4src.P4Info())
	for data, want := range map[string]string{
		" \n":                            "f: the file is empty",
		"meters {\n size: many\n}":       "f:2: not a valid P4Info: invalid value",
		"{\n\"meters\": [\n}":            "f:3: not a valid P4Info",
		"#include <core.p4>\ncontrol c(": "f:2: not a valid P4Info",
		"version: 1":                     "describes no pipeline",
		"# ok\n# caf\xe9":                "f:2: this is not valid text",
		string(p4src.DeviceConfig()):     "not a valid P4Info",
		string(binary[:len(binary)-5]):   "nor a whole binary",
		strings.Repeat("a{", 1<<20):      "nests more than",
		strings.Repeat("\n", MaxSize+1):  "the limit is 16 MB",
	} {
		if _, err := Read("f", strings.NewReader(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q: got %v, want %q", data, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(`meters {preamble {id: 1 name: "m"} size: 1}`))
	f.Add([]byte(`{"pkgInfo": {"arch": "tna"}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if info, err := Read("f", bytes.NewReader(data)); (info == nil) == (err == nil) || err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Errorf("%v, %v", info, err)
		}
	})
}
