package p4src

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

// tnaIncludes names the folder that holds tna.p4 and t2na.p4.
const tnaIncludes = "P4CERT_TNA_INCLUDE"

// TestTNA type-checks the pipeline for both chips, and looks for the v1model
// pipeline's control-plane names in what the compiler keeps of it.
func TestTNA(t *testing.T) {
	includes := os.Getenv(tnaIncludes)
	if includes == "" {
		t.Skipf("set %s to backends/tofino/bf-p4c/p4include of github.com/p4lang/p4c", tnaIncludes)
	}
	if _, err := exec.LookPath("p4test"); err != nil {
		t.Skip("p4test is not installed")
	}
	// The traffic manager keeps these counts, and is told each packet's queue.
	bmv2Only := []string{"tail_dropped", "over_cap", "class_tag", "unmetered"}
	for _, chip := range []string{"1", "2"} {
		t.Run("tofino"+chip, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			output, err := exec.Command("p4test", "-I", includes, "-D__TARGET_TOFINO__="+chip,
				"--Werror=mismatch", "--Werror=uninitialized_use", "--validate", "--top4", "FrontEndLast", "--dump", dir, "tna/p4cert.p4").CombinedOutput()
			if err != nil {
				t.Fatalf("%v\n%s", err, output)
			}
			dumps, err := filepath.Glob(filepath.Join(dir, "*.p4"))
			if err != nil || len(dumps) == 0 {
				t.Fatalf("p4test left no program: %v", err)
			}
			program := readFile(t, dumps[0])
			for _, name := range append(controlPlaneNames(), "sent") {
				if !slices.Contains(bmv2Only, name) && !regexp.MustCompile(`@name\("\.`+name+`"\)`).Match(program) {
					t.Errorf("the pipeline lacks %s", name)
				}
			}
		})
	}
}
