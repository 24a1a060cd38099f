package testkit

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// documentedAreas returns the folders of internal/, in the order of the manual's table.
func documentedAreas(t *testing.T) (areas []string) {
	page, err := os.ReadFile("../../docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)/` \\|").FindAllSubmatch(page, -1) {
		areas = append(areas, string(row[1]))
	}
	return areas
}

func TestTheManualListsEveryArea(t *testing.T) {
	entries, err := os.ReadDir("..")
	if err != nil {
		t.Fatal(err)
	}
	var folders []string
	for _, e := range entries {
		folders = append(folders, e.Name())
	}
	if areas := slices.Sorted(slices.Values(documentedAreas(t))); !slices.Equal(areas, folders) || len(folders) > 14 {
		t.Errorf("internal/ has %v, and docs/architecture.md lists %v", folders, areas)
	}
}

// An import counts even when it goes by way of a public package.
func TestAnAreaImportsOnlyThoseAboveIt(t *testing.T) {
	const internal = "github.com/p4cert/p4cert/internal/"
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, internal+"...").Output()
	if err != nil || len(listing) == 0 {
		t.Fatalf("go list: %v", err)
	}
	areas := documentedAreas(t)
	rank := func(path string) int {
		area, _, _ := strings.Cut(strings.TrimPrefix(path, internal), "/")
		return slices.Index(areas, area)
	}
	for line := range strings.Lines(string(listing)) {
		packages := strings.Fields(line)
		for _, imported := range packages[1:] {
			if strings.HasPrefix(imported, internal) && rank(imported) > rank(packages[0]) {
				t.Errorf("%s depends on %s, which is below it in docs/architecture.md", packages[0], imported)
			}
		}
	}
}
