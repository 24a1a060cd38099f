package child

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/p4cert/p4cert/internal/format/jsonline"
)

func start(t *testing.T, command string, log *zap.Logger) *Process {
	t.Helper()
	p, err := Start(command, 1000, log)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func alive(pid string) bool {
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func awaitDeath(t *testing.T, pids []string) {
	t.Helper()
	if len(pids) != 2 {
		t.Fatalf("want the ids of a child and a grandchild, got %q", pids)
	}
	for deadline := time.Now().Add(10 * time.Second); alive(pids[0]) || alive(pids[1]); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("one of the processes %v is left", pids)
		}
	}
}

const stubborn = `trap '' TERM HUP; sleep 60 & echo $$ $!; wait`

func TestCloseLeavesNoDescendant(t *testing.T) {
	for _, command := range []string{stubborn, `sleep 60 & echo $$ $!`, `sleep 60 & echo $$ $!; kill -s STOP 0`} {
		p := start(t, command, zap.NewNop())
		line, _ := p.Read()
		pids := strings.Fields(string(line))
		p.Close()
		awaitDeath(t, pids)
	}
}

func TestKilledParentLeavesNoDescendant(t *testing.T) {
	if os.Getenv("P4CERT_TEST_PARENT") != "" {
		p := start(t, stubborn, zap.NewNop())
		line, _ := p.Read()
		fmt.Printf("%s\n", line)
		_, _ = p.Read()
		return
	}
	parent := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	parent.Env = append(os.Environ(), "P4CERT_TEST_PARENT=1")
	out, _ := parent.StdoutPipe()
	if err := parent.Start(); err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(out).ReadString('\n')
	pids := strings.Fields(line)
	if !alive(pids[0]) {
		t.Errorf("the child %q never ran", line)
	}
	_ = parent.Process.Kill()
	_ = parent.Wait()
	awaitDeath(t, pids)
}

func TestEndIsSeenThoughAGrandchildHoldsThePipe(t *testing.T) {
	core, logs := observer.New(zap.WarnLevel)
	p := start(t, `sleep 60 & echo last words >&2; exit 3`, zap.New(core))
	_, err := p.Read()
	p.Close()
	if err == nil || !strings.Contains(err.Error(), "exit status 3") {
		t.Errorf("got %v", err)
	}
	if all := logs.All(); len(all) != 1 || all[0].ContextMap()["line"] != "last words" {
		t.Errorf("logged %v", all)
	}
}

func TestFloodsAreBounded(t *testing.T) {
	core, logs := observer.New(zap.WarnLevel)
	began := time.Now()
	p := start(t, `yes | head -n 20000 >&2; cat /dev/zero`, zap.New(core))
	_, err := p.Read()
	p.Close()
	if !errors.Is(err, jsonline.ErrTooLong) {
		t.Errorf("got %v", err)
	}
	if n := logs.Len(); n < 50 || float64(n) > 51+5*time.Since(began).Seconds() {
		t.Errorf("%d lines were logged", n)
	}
}

func TestCheck(t *testing.T) {
	for command, ok := range map[string]bool{
		"cat": true, "while read x; do :; done": true, "A=1 cat": true, "cd /; cat": true,
		" ": false, "no-such-program --flag": false, "./no-such-file": false, "./child.go": false,
	} {
		if err := Check(command); (err == nil) != ok {
			t.Errorf("%q: %v", command, err)
		}
	}
}
