package gym

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/p4cert/p4cert/internal/format/jsonline"
	"github.com/p4cert/p4cert/internal/proposers/remote"
)

// maxSeed is the largest whole number that every JSON library keeps exact.
const maxSeed = 1<<53 - 1

var requestKeys = slices.Concat([]string{"op", "seed"}, remote.AnswerKeys)

// server holds the episode in progress.
type server struct {
	Options
	episode *episode
	seed    uint64
}

// Serve answers each line of in with one line of out, until in ends. A bad line
// gets an error and changes nothing; Serve then fails at the end.
func Serve(ctx context.Context, in io.Reader, out io.Writer, options Options) error {
	s := &server{Options: options}
	defer s.abandon()
	lines, encoder, bad := jsonline.NewReader(in, remote.MaxBytes), json.NewEncoder(out), 0
	for ctx.Err() == nil {
		var reply any
		line, err := lines.Next()
		switch {
		case err == nil:
			reply, err = s.handle(ctx, line)
		case errors.Is(err, io.EOF) && bad > 0:
			return fmt.Errorf("%d of %d lines were refused", bad, lines.Number())
		case errors.Is(err, io.EOF):
			return nil
		case !errors.Is(err, jsonline.ErrTooLong):
			return err
		}
		if err != nil {
			bad++
			reply = map[string]string{"error": fmt.Sprintf("line %d: %v", lines.Number(), err)}
		}
		if err := encoder.Encode(reply); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (s *server) abandon() {
	if s.episode != nil {
		s.episode.stop()
	}
}

func (s *server) handle(ctx context.Context, line []byte) (*Step, error) {
	v, err := jsonline.Parse(line)
	if err != nil {
		return nil, err
	}
	fields, err := jsonline.Object(v, requestKeys...)
	if err != nil {
		return nil, err
	}
	seed, proposal := fields[1], fields[2:]
	op, err := jsonline.Index("op", fields[0].String(), []string{"reset", "step"})
	switch reset := op == 0; {
	case err != nil:
	case reset && slices.ContainsFunc(proposal, jsonline.Value.Exists):
		err = errors.New("a reset takes no proposal")
	case reset:
		err = s.reset(ctx, seed)
	case seed.Exists():
		err = errors.New("a step takes no seed")
	default:
		err = s.step(proposal)
	}
	if err != nil {
		return nil, err
	}
	return s.episode.advance(), nil
}

// reset starts an episode. Without a seed it takes the one after the last.
func (s *server) reset(ctx context.Context, given jsonline.Value) error {
	seed := s.seed + 1
	if given.Exists() {
		n, err := jsonline.Whole(given, maxSeed)
		if err != nil {
			return fmt.Errorf("seed: %w", err)
		}
		seed = uint64(n)
	}
	e, err := newEpisode(ctx, s.Options, seed)
	if err != nil {
		return err
	}
	s.abandon()
	s.episode, s.seed = e, seed
	return nil
}

func (s *server) step(fields []jsonline.Value) error {
	if s.episode == nil || s.episode.done {
		return errors.New(`no episode is running: send {"op": "reset"}`)
	}
	answer, err := remote.AnswerFromFields(fields)
	if err != nil {
		return err
	}
	return s.episode.act(answer)
}
