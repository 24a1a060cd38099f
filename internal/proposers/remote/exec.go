package remote

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/format/jsonline"
	"github.com/p4cert/p4cert/internal/proposers/child"
)

// Exec runs a shell command that reads observations and writes proposals as
// JSON lines, and restarts it whenever it ends.
func Exec(command string, log *zap.Logger) (*Client, error) {
	if err := child.Check(command); err != nil {
		return nil, err
	}
	return newClient(log, func(context.Context) (link, error) {
		process, err := child.Start(command, MaxBytes, log)
		return execLink{process}, err
	}), nil
}

type execLink struct{ process *child.Process }

func (l execLink) send(o *propose.Observation) error { return l.process.Write(o) }

func (l execLink) close() { l.process.Close() }

func (l execLink) receive() (*Answer, error) {
	line, err := l.process.Read()
	if errors.Is(err, jsonline.ErrTooLong) {
		return nil, refusal{error: err}
	} else if err != nil {
		return nil, err
	}
	v, err := jsonline.Parse(line)
	if err != nil {
		return nil, refusal{error: err}
	}
	answer, err := AnswerFromJSON(v)
	if err != nil {
		return nil, refusal{error: err}
	}
	return answer, nil
}
