package traffic

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
)

// Limits on a capture.
const (
	MaxCaptureBytes   = 1 << 30
	MaxCapturePackets = 4_000_000
	// maxFrame is the longest frame that offloads produce.
	maxFrame = 512 << 10
	// maxPacketRate, in packets a second, is as much as can be replayed live.
	maxPacketRate = 1e6
	// maxSpan keeps looped times far from overflow.
	maxSpan = 365 * 24 * time.Hour
	// jitter is how far a time may step back and be taken as simultaneous.
	// Cards with several receive queues do that in ordinary captures.
	jitter = time.Millisecond
)

var pcapngMagic = []byte{0x0a, 0x0d, 0x0d, 0x0a}

type frame struct {
	at   time.Duration
	size int
}

// Capture holds the times and original lengths of a file's packets.
type Capture struct {
	frames []frame
	// period is the file's span plus one mean gap, which parts two rounds.
	period time.Duration
}

// ReadCapture reads a pcap or pcapng file. Its errors name the file.
func ReadCapture(path string) (*Capture, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("read capture: %w", err)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s: not a regular file", path)
	case info.Size() > MaxCaptureBytes:
		return nil, fmt.Errorf("%s: larger than the limit of 1 GiB; cut it with editcap", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read capture: %w", err)
	}
	defer f.Close()
	c, err := parseCapture(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

func openPackets(r io.Reader) (gopacket.ZeroCopyPacketDataSource, error) {
	buffered := bufio.NewReader(r)
	magic, err := buffered.Peek(len(pcapngMagic))
	if len(magic) == 0 && errors.Is(err, io.EOF) {
		return nil, errors.New("the file is empty")
	}
	if bytes.Equal(magic, pcapngMagic) {
		ng, err := pcapgo.NewNgReader(buffered, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		if err != nil {
			return nil, fmt.Errorf("the pcapng header is truncated or damaged: %w", err)
		}
		return ng, nil
	}
	classic, err := pcapgo.NewReader(buffered)
	if err != nil {
		return nil, fmt.Errorf("not a pcap or pcapng file: %w", err)
	}
	// The reader allocates as much as the header asks, and some writers understate it.
	classic.SetSnaplen(maxFrame)
	return classic, nil
}

func parseCapture(r io.Reader) (*Capture, error) {
	packets, err := openPackets(r)
	if err != nil {
		return nil, err
	}
	var (
		frames      []frame
		first, last time.Time
	)
	for n := 1; ; n++ {
		_, p, err := packets.ZeroCopyReadPacketData()
		switch {
		case errors.Is(err, io.EOF) && p.Length == 0:
			return newCapture(frames)
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return nil, fmt.Errorf("packet %d: the file is truncated", n)
		case err != nil:
			return nil, fmt.Errorf("packet %d is damaged: %w", n, err)
		case n > MaxCapturePackets:
			return nil, fmt.Errorf("more than the limit of %d packets; cut it with editcap", MaxCapturePackets)
		case p.Length <= 0 || p.Length > maxFrame:
			return nil, fmt.Errorf("packet %d: a length of %d bytes is outside 1 to %d", n, p.Length, maxFrame)
		case n == 1:
			first, last = p.Timestamp, p.Timestamp
		case last.Sub(p.Timestamp) > jitter:
			return nil, fmt.Errorf("packet %d is out of order by %v; sort the file with reordercap", n, last.Sub(p.Timestamp))
		case p.Timestamp.After(last):
			last = p.Timestamp
		}
		frames = append(frames, frame{at: last.Sub(first), size: p.Length})
	}
}

func newCapture(frames []frame) (*Capture, error) {
	if len(frames) == 0 {
		return nil, errors.New("the capture holds no packets")
	}
	span, gaps := frames[len(frames)-1].at, len(frames)-1
	switch {
	case span == 0:
		return nil, errors.New("the capture spans no time, so it can't be looped")
	case span > maxSpan:
		return nil, errors.New("the capture spans more than a year; its times look damaged")
	case float64(gaps)/span.Seconds() > maxPacketRate:
		return nil, fmt.Errorf("%d packets in %v is above the limit of a million a second", len(frames), span)
	}
	return &Capture{frames: frames, period: span + span/time.Duration(gaps)}, nil
}

// Loop replays the capture for ever. A frame longer than maxPacket, which must
// be positive, becomes several packets at the same time.
func (c *Capture) Loop(maxPacket int) Generator {
	return &replay{capture: c, maxPacket: maxPacket}
}

type replay struct {
	capture     *Capture
	maxPacket   int
	round       time.Duration // when the current round began
	index, sent int           // the current frame, and its bytes already sent
}

func (r *replay) Next() (time.Duration, int) {
	f := r.capture.frames[r.index]
	at, size := r.round+f.at, min(f.size-r.sent, r.maxPacket)
	if r.sent += size; r.sent == f.size {
		r.index, r.sent = r.index+1, 0
	}
	if r.index == len(r.capture.frames) {
		r.index, r.round = 0, r.round+r.capture.period
	}
	return at, size
}
