// Package child runs a shell command that isn't trusted to behave, and
// exchanges lines with it. It bounds what the command can make its parent read,
// and ends the command's own children with it.
package child

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/p4cert/p4cert/internal/format/jsonline"
)

const (
	// A child's output is read no faster than this, in bytes per second.
	outputRate = 8 << 20
	stderrRate = 256 << 10
	// maxStderrLine is the longest line that reaches the log.
	maxStderrLine = 4 << 10
	// grace is how long a child has to end by itself, once after its input is
	// closed and once after it is asked to.
	grace = 300 * time.Millisecond
)

// Process is a running command. One goroutine may write while another reads.
type Process struct {
	group                 *group
	stdin, stdout, stderr *os.File
	lines                 *jsonline.Reader
	// exited is closed once the command has ended, with status.
	exited  chan struct{}
	status  error
	stop    context.CancelFunc
	logging sync.WaitGroup
}

// Check reports a command that plainly can't be run.
func Check(command string) error {
	words := strings.Fields(command)
	if len(words) == 0 {
		return errors.New("there is no command")
	}
	if strings.ContainsAny(words[0], "\"'`\\$=~*?[(){}<>|&;#") {
		return nil // only the shell can tell
	}
	_, err := exec.LookPath(words[0])
	if err != nil && !strings.Contains(words[0], "/") && isBuiltin(words[0]) {
		return nil
	}
	return err
}

// Start runs command in the shell. Its lines may be up to limit bytes long.
// What it writes to standard error goes to log, at a limited rate.
func Start(command string, limit int, log *zap.Logger) (*Process, error) {
	var ours, theirs [3]*os.File
	defer closeAll(&theirs)
	for i := range ours {
		var err error
		if ours[i], theirs[i], err = os.Pipe(); err != nil {
			closeAll(&ours)
			return nil, err
		}
	}
	ours[0], theirs[0] = theirs[0], ours[0]

	cmd := shell(command)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = theirs[0], theirs[1], theirs[2]
	g, err := startGroup(cmd)
	if err != nil {
		closeAll(&ours)
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &Process{group: g, stdin: ours[0], stdout: ours[1], stderr: ours[2], exited: make(chan struct{}), stop: stop}
	p.lines = jsonline.NewReader(paced(ctx, p.stdout, outputRate, 2*limit), limit)
	p.logging.Go(func() { logLines(paced(ctx, p.stderr, stderrRate, 0), log) })
	go func() {
		p.status = cmd.Wait()
		// Its children may hold the pipes open, which would hide its end.
		g.kill()
		close(p.exited)
	}()
	return p, nil
}

func closeAll(files *[3]*os.File) {
	for _, f := range files {
		_ = f.Close() // a nil file is only an error
	}
}

// Write sends v as one line of JSON. It blocks while the child doesn't read.
func (p *Process) Write(v any) error { return json.NewEncoder(p.stdin).Encode(v) }

// Read returns the child's next line, which stays valid until the next call.
// Any error but jsonline.ErrTooLong is final.
func (p *Process) Read() ([]byte, error) {
	line, err := p.lines.Next()
	if err == nil || errors.Is(err, jsonline.ErrTooLong) {
		return line, err
	}
	switch {
	case !p.endsSoon():
		return nil, errors.New("the command closed its output")
	case p.status != nil:
		return nil, fmt.Errorf("the command ended: %w", p.status)
	}
	return nil, errors.New("the command ended")
}

func (p *Process) endsSoon() bool {
	select {
	case <-p.exited:
		return true
	case <-time.After(grace):
		return false
	}
}

// Close ends the command and every process in its group, first by closing its
// input, then by asking and then by force. It unblocks Read and Write.
func (p *Process) Close() {
	_ = p.stdin.Close()
	if !p.endsSoon() {
		p.group.terminate()
		if !p.endsSoon() {
			p.group.kill()
		}
	}
	<-p.exited
	// Its last words often say why it ended.
	_ = p.stderr.SetReadDeadline(time.Now().Add(grace))
	p.logging.Wait()
	p.stop()
	closeAll(&[3]*os.File{p.stdout, p.stderr})
}

func logLines(r io.Reader, log *zap.Logger) {
	lines, allowed := jsonline.NewReader(r, maxStderrLine), rate.NewLimiter(5, 50)
	for skipped := 0; ; {
		line, err := lines.Next()
		if err != nil && !errors.Is(err, jsonline.ErrTooLong) {
			return
		}
		if err != nil || !allowed.Allow() {
			skipped++
			continue
		}
		fields := []zap.Field{zap.ByteString("line", line)}
		if skipped > 0 {
			fields = append(fields, zap.Int("skipped", skipped))
		}
		log.Warn("the proposer says", fields...)
		skipped = 0
	}
}

// pacedReader holds back a writer that floods, so that it costs its reader little.
type pacedReader struct {
	ctx    context.Context
	source io.Reader
	budget *rate.Limiter
}

// largestRead is a pipe's usual size, and leastCost what even a tiny read counts for.
const largestRead, leastCost = 64 << 10, 256

func paced(ctx context.Context, r io.Reader, bytesPerSecond rate.Limit, burst int) io.Reader {
	return &pacedReader{ctx: ctx, source: r, budget: rate.NewLimiter(bytesPerSecond, max(burst, largestRead))}
}

func (r *pacedReader) Read(b []byte) (int, error) {
	n, err := r.source.Read(b[:min(len(b), largestRead)])
	if err != nil {
		return n, err
	}
	return n, r.budget.WaitN(r.ctx, max(n, leastCost))
}
