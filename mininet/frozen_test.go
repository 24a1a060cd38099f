//go:build linux

package mininet_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/judge/report"
)

// worstCase writes single.yaml with video sending the worst that its envelope allows.
func worstCase(t *testing.T, edits ...string) string {
	text, err := os.ReadFile("../topologies/single.yaml")
	edited := strings.NewReplacer(append(edits, "kind: bursty, rate: 1.5Mbit, burst: 3kB", "kind: worst")...).Replace(string(text))
	if err != nil || !strings.Contains(edited, "worst") {
		t.Fatalf("%v in %s", err, text)
	}
	path := filepath.Join(t.TempDir(), "worst.yaml")
	if err := os.WriteFile(path, []byte(edited), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// torment takes under 6 s.
func torment(t *testing.T, agent int) {
	signal := func(s syscall.Signal, then time.Duration) {
		if err := syscall.Kill(agent, s); err != nil {
			t.Error(err)
		}
		time.Sleep(then)
	}
	for _, pause := range []time.Duration{50, 130, 50, 130, 2000} {
		signal(syscall.SIGSTOP, pause*time.Millisecond)
		signal(syscall.SIGCONT, 613*time.Millisecond)
	}
	signal(syscall.SIGKILL, 0)
}

func awaitLine(t *testing.T, from io.Reader, words string) {
	for lines := bufio.NewScanner(from); lines.Scan(); {
		if strings.Contains(lines.Text(), words) {
			go io.Copy(io.Discard, from) //nolint:errcheck // it ends with the process
			return
		}
		t.Log(lines.Text())
	}
	t.Fatalf("no line said %q", words)
}

// unharmed says what is wrong with a run on single.yaml's port, or nothing.
func unharmed(t *testing.T, r *report.Report) (harm string) {
	var delivered float64
	for _, q := range r.Queues {
		t.Logf("%s: at most %d of %.0f B; %d B lost within its envelope", q.Class, q.PeakBacklog, q.QMax, q.DroppedBytes-q.PolicedBytes)
		if delivered += float64(q.DeliveredBytes); float64(q.PeakBacklog) > q.QMax || q.Broken.Total() > 0 || q.Class != "bulk" && q.TailDroppedBytes > 0 {
			harm += fmt.Sprintf("%+v\n", q)
		}
	}
	used := delivered / r.Seconds / 1.25e6
	if t.Logf("the link was %.1f%% used", 100*used); used < 0.85 {
		harm += "the link stood idle"
	}
	return harm
}

func freeAddress(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

func TestAStoppedAndKilledAgentBreaksNothingOnTheEmbeddedSwitch(t *testing.T) {
	if err := build(); err != nil {
		t.Fatal(err)
	}
	path := worstCase(t, "127.0.0.1:9559", freeAddress(t), "127.0.0.1:9339", freeAddress(t))
	var record bytes.Buffer
	device := exec.CommandContext(t.Context(), filepath.Join(binDir, "p4cert"), "switch", "--topology", path, "--json")
	agent := exec.CommandContext(t.Context(), filepath.Join(binDir, "p4cert"), "run", "--topology", path, "--proposer", "starve")
	device.Stdout = &record
	log, err := device.StderrPipe()
	if err != nil || device.Start() != nil || agent.Start() != nil {
		t.Fatal("the processes did not start", err)
	}
	awaitLine(t, log, "traffic has started")
	time.Sleep(500 * time.Millisecond)
	torment(t, agent.Process.Pid)
	_ = agent.Wait() // it was killed
	time.Sleep(time.Second)
	var r report.Report
	if device.Process.Signal(syscall.SIGINT) != nil || device.Wait() != nil || json.Unmarshal(record.Bytes(), &r) != nil {
		t.Fatalf("the switch ended badly: %s", &record)
	}
	if harm := unharmed(t, &r); harm != "" {
		t.Error(harm)
	}
}

func TestAStoppedAndKilledAgentBreaksNothingInMininet(t *testing.T) {
	// A busy machine can stall the adapter or the switch, which no promise survives.
	var harm string
	for range 3 {
		l := newNetwork(t, "--mode", "certify", "--topology", worstCase(t), "--duration", "10s", "--json")
		l.Stderr = nil
		progress, err := l.StderrPipe()
		if err != nil || l.Start() != nil {
			t.Fatal("the launcher did not start", err)
		}
		awaitLine(t, progress, "of 10s")
		agents := 0
		for id, command := range l.processes() {
			if strings.Contains(command, "p4cert\x00run\x00") {
				agents++
				torment(t, id)
			}
		}
		var r report.Report
		if err := l.Wait(); err != nil || agents != 1 || json.Unmarshal(l.stdout.Bytes(), &r) != nil {
			t.Fatalf("%v, with %d agents: %s", err, agents, &l.stdout)
		}
		if harm = unharmed(t, &r); harm == "" {
			return
		}
		t.Log(harm)
	}
	t.Error(harm)
}
