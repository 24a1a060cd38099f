package traffic

import (
	"bytes"
	"compress/gzip"
	"errors"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const ms = time.Millisecond

// encode returns frames as pcap and as pcapng, each cut to its first byte.
func encode(t testing.TB, frames ...frame) (classic, ng []byte) {
	var a, b bytes.Buffer
	wa := pcapgo.NewWriter(&a)
	wb, err := pcapgo.NewNgWriter(&b, layers.LinkTypeEthernet)
	err = errors.Join(err, wa.WriteFileHeader(42, layers.LinkTypeEthernet))
	for _, f := range frames {
		info := gopacket.CaptureInfo{Timestamp: time.Unix(1e9, 0).Add(f.at), CaptureLength: 1, Length: f.size}
		err = errors.Join(err, wa.WritePacket(info, []byte{0}), wb.WritePacket(info, []byte{0}))
	}
	if err := errors.Join(err, wb.Flush()); err != nil {
		t.Fatal(err)
	}
	return a.Bytes(), b.Bytes()
}

func save(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "my call.pcap")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReplay(t *testing.T) {
	// The third frame steps back a little, and the fourth came from an offload.
	classic, ng := encode(t, frame{0, 100}, frame{10 * ms, 200}, frame{9*ms + ms/2, 300}, frame{30 * ms, 2000})
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	_, _ = z.Write(classic)
	z.Close()
	want := []frame{{0, 100}, {10 * ms, 200}, {10 * ms, 300}, {30 * ms, 1500}, {30 * ms, 500}, {40 * ms, 100}}
	for format, data := range map[string][]byte{"pcap": classic, "pcapng": ng, "gzip": zipped.Bytes()} {
		c, err := ReadCapture(save(t, data))
		if err != nil {
			t.Fatalf("%s: %v", format, err)
		}
		if got := take(t, c.Loop(1500), 41*ms); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", format, got, want)
		}
	}
}

func TestPublicCaptures(t *testing.T) {
	for name, want := range map[string]struct {
		packets int
		kbps    float64
	}{"video-call.pcap": {2325, 679}, "voice.pcap": {1408, 46}, "remote-desktop.pcap": {272, 126}} {
		c, err := ReadCapture(filepath.Join("../../../../shared/data", name))
		if errors.Is(err, os.ErrNotExist) {
			t.Skipf("the public captures are absent: %v", err)
		} else if err != nil {
			t.Fatal(err)
		}
		total, _ := profile(take(t, c.Loop(1514), 3*c.period), 0)
		if kbps := total * 8 / 1000 / (3 * c.period).Seconds(); len(c.frames) != want.packets || math.Abs(kbps-want.kbps) > 1.5 {
			t.Errorf("%s: %d packets at %.1f kbit/s, want %+v", name, len(c.frames), kbps, want)
		}
	}
}

func TestBadCaptures(t *testing.T) {
	classic, ng := encode(t, frame{0, 100}, frame{ms, 100}, frame{2 * ms, 100})
	pcap := func(frames ...frame) string {
		data, _ := encode(t, frames...)
		return save(t, data)
	}
	huge := save(t, classic)
	if err := os.Truncate(huge, MaxCaptureBytes+1); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		save(t, nil): "empty",
		save(t, []byte("version: 1\nclasses: {voice: {}}\n")): "not a pcap or pcapng",
		save(t, ng[:10]):                   "header is truncated",
		save(t, classic[:len(classic)-1]):  "packet 3: the file is truncated",
		save(t, classic[:len(classic)-10]): "packet 3: the file is truncated",
		save(t, ng[:len(ng)-6]):            "packet 3: the file is truncated",
		save(t, ng[:len(ng)-30]):           "packet 3: the file is truncated",
		pcap():                             "no packets",
		pcap(frame{0, 100}):                "spans no time",
		pcap(frame{0, 100}, frame{9 * ms, 100}, frame{ms, 100}): "packet 3 is out of order by 8ms",
		pcap(frame{0, 100}, frame{ms, 1 << 20}):                 "packet 2: a length of",
		pcap(frame{0, 100}, frame{2 * maxSpan, 100}):            "more than a year",
		huge:        "limit of 1 GiB",
		t.TempDir(): "not a regular file",
	} {
		if _, err := ReadCapture(path); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want the file's name and %q", err, want)
		}
	}
}

// A few damaged bytes must not be believed about how much memory a packet needs.
func TestDamagedLengthsAllocateLittle(t *testing.T) {
	classic, ng := encode(t, frame{0, 100}, frame{ms, 100})
	for _, data := range [][]byte{classic, ng} {
		for i := range len(data) - 3 {
			damaged := slices.Clone(data)
			copy(damaged[i:], []byte{0xf0, 0xff, 0xff, 0x7f})
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, _ = parseCapture(bytes.NewReader(damaged))
			if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 32<<20 {
				t.Fatalf("damage at byte %d of %d took %d MB", i, len(data), (after.TotalAlloc-before.TotalAlloc)>>20)
			}
		}
	}
}

func FuzzCapture(f *testing.F) {
	classic, ng := encode(f, frame{0, 100}, frame{ms, 3000})
	f.Add(classic)
	f.Add(ng)
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := parseCapture(bytes.NewReader(data)); err == nil {
			if got := take(t, c.Loop(1500), 2*c.period); len(got) < 2*len(c.frames) {
				t.Errorf("two rounds of %d frames gave %d packets", len(c.frames), len(got))
			}
		}
	})
}
