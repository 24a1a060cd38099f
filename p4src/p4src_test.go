package p4src

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite compiled/ with the installed compiler")

const (
	compiler     = "p4c-bm2-ss"
	manifestFile = "compiled/manifest.json"
	staleAdvice  = "run go generate ./p4src"
)

// manifest ties the compiled files to the sources that they came from.
type manifest struct {
	Version  int               `json:"version"`
	Compiler string            `json:"compiler"`
	SHA256   map[string]string `json:"sha256"`
}

func readFile(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func writeFile(t *testing.T, name string, data []byte) {
	t.Helper()
	if err := os.WriteFile(name, data, 0o644); err != nil {
		t.Fatal(err)
	}
}

func readManifest(t *testing.T) (m manifest) {
	t.Helper()
	if err := json.Unmarshal(readFile(t, manifestFile), &m); err != nil {
		t.Fatalf("%s: %v", manifestFile, err)
	}
	return m
}

// hashes covers the sources and the outputs, whatever line ends a checkout gave them.
func hashes(t *testing.T) map[string]string {
	t.Helper()
	sums := map[string]string{}
	for _, pattern := range []string{"include/*.p4", "shared/*.p4", "v1model/*.p4", "compiled/bmv2.json", "compiled/p4info.txtpb"} {
		names, err := filepath.Glob(pattern)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range names {
			sums[filepath.ToSlash(name)] = fmt.Sprintf("%x", sha256.Sum256(unixLines(readFile(t, name))))
		}
	}
	return sums
}

func unixLines(text []byte) []byte { return bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")) }

func TestCompiledMatchesSources(t *testing.T) {
	recorded, actual := readManifest(t).SHA256, hashes(t)
	for name, sum := range actual {
		if recorded[name] != sum {
			t.Errorf("%s changed since the pipeline was compiled: %s", name, staleAdvice)
		}
	}
	if len(recorded) != len(actual) {
		t.Errorf("compiled from %d files, but there are %d: %s", len(recorded), len(actual), staleAdvice)
	}
}

func TestCompiledMatchesCompiler(t *testing.T) {
	banner, err := exec.Command(compiler, "--version").CombinedOutput()
	if err != nil && *update {
		t.Fatalf("compiling the pipeline needs %s, from github.com/p4lang/p4c: %v", compiler, err)
	} else if err != nil {
		t.Skipf("%s is not installed: %v", compiler, err)
	}
	version := compiler + " " + string(regexp.MustCompile(`\d+(\.\d+)+`).Find(banner))
	config, info := compile(t)

	if *update {
		writeFile(t, "compiled/bmv2.json", config)
		writeFile(t, "compiled/p4info.txtpb", info)
		text, err := json.MarshalIndent(manifest{Version: 1, Compiler: version, SHA256: hashes(t)}, "", "  ")
		if err != nil {
			t.Fatal(err)
		}
		writeFile(t, manifestFile, append(text, '\n'))
		return
	}
	if used := readManifest(t).Compiler; used != version {
		t.Skipf("the sources compile with %s, but its output can't be compared with that of %s", version, used)
	}
	if !bytes.Equal(config, unixLines(DeviceConfig())) || !bytes.Equal(info, unixLines(p4info)) {
		t.Errorf("the embedded files are not what %s makes of the sources: %s", version, staleAdvice)
	}
}

func compile(t *testing.T) (config, info []byte) {
	t.Helper()
	dir := t.TempDir()
	configFile, infoFile := filepath.Join(dir, "bmv2.json"), filepath.Join(dir, "p4info.txt")
	output, err := exec.Command(compiler, "--p4runtime-files", infoFile, "-o", configFile, "v1model/p4cert.p4").CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", compiler, err, output)
	}

	decoder := json.NewDecoder(bytes.NewReader(readFile(t, configFile)))
	decoder.UseNumber()
	var program any
	if err := decoder.Decode(&program); err != nil {
		t.Fatal(err)
	}
	dropSourceInfo(program)
	if config, err = json.Marshal(program); err != nil {
		t.Fatal(err)
	}
	return append(config, '\n'), readFile(t, infoFile)
}

// dropSourceInfo removes positions, which name the compiler's include folder
// and would change the output, and so reload switches, for a mere comment.
func dropSourceInfo(node any) {
	switch node := node.(type) {
	case map[string]any:
		delete(node, "source_info")
		for _, child := range node {
			dropSourceInfo(child)
		}
	case []any:
		for _, child := range node {
			dropSourceInfo(child)
		}
	}
}

func controlPlaneNames() (names []string) {
	info := P4Info()
	for _, table := range info.GetTables() {
		names = append(names, table.GetPreamble().GetName())
	}
	for _, meter := range info.GetMeters() {
		names = append(names, meter.GetPreamble().GetName())
	}
	for _, counter := range info.GetCounters() {
		names = append(names, counter.GetPreamble().GetName())
	}
	return names
}

func TestControlPlaneNames(t *testing.T) {
	have := controlPlaneNames()
	for _, name := range strings.Fields(`ipv4_route dscp_class queue_weight queue_config port_config primary_lease
		ingress_meter contract_meter shed_meter received offered admitted shed marked tail_dropped over_cap`) {
		if !slices.Contains(have, name) {
			t.Errorf("P4Info lacks %s", name)
		}
	}
}
