package audit

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"syscall"
)

// file is a sink that rotates: path becomes path.1, path.1 becomes path.2, and
// so on. A pipe or a device is written as it is.
type file struct {
	path  string
	limit int64
	keep  int

	// f is nil after a rotation that failed halfway.
	f       *os.File
	regular bool
	size    int64
}

// openFile opens the log at path. If a crash left half a line at its end, that
// is cut off and returned as a gap.
func openFile(path string, limit int64, keep int) (*file, Gap, error) {
	f := &file{path: path, limit: limit, keep: keep}
	if err := f.open(); err != nil {
		return nil, Gap{}, fmt.Errorf("audit log: %w", err)
	}
	torn, err := f.mend()
	if err != nil {
		f.Close()
		return nil, Gap{}, fmt.Errorf("audit log: %w", err)
	}
	return f, torn, nil
}

func (f *file) open() error {
	opened, err := os.OpenFile(f.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	info, err := opened.Stat()
	if err == nil && info.Mode().IsRegular() {
		// A file system without locks is no reason to refuse.
		if errors.Is(syscall.Flock(int(opened.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
			err = fmt.Errorf("another agent is writing %s; give each its own file", f.path)
		}
	}
	if err != nil {
		opened.Close()
		return err
	}
	f.f, f.regular, f.size = opened, info.Mode().IsRegular(), info.Size()
	return nil
}

func (f *file) mend() (Gap, error) {
	if !f.regular || f.size == 0 {
		return Gap{}, nil
	}
	head, tail := make([]byte, min(f.size, int64(len(recordStart)))), make([]byte, min(f.size, maxLine))
	if _, err := f.f.ReadAt(head, 0); err != nil {
		return Gap{}, err
	}
	if _, err := f.f.ReadAt(tail, f.size-int64(len(tail))); err != nil {
		return Gap{}, err
	}
	if string(head) != recordStart[:len(head)] {
		return Gap{}, fmt.Errorf("%s exists and is not an audit log; it has been left as it is", f.path)
	}
	torn := len(tail) - 1 - bytes.LastIndexByte(tail, '\n')
	if torn == 0 {
		return Gap{}, nil
	}
	info, err := f.f.Stat()
	if err != nil {
		return Gap{}, err
	}
	f.size -= int64(torn)
	return Gap{From: info.ModTime(), Until: info.ModTime(), Records: 1, Cause: "the agent stopped while writing"}, f.f.Truncate(f.size)
}

// Write stores whole lines, and never splits one between files.
func (f *file) Write(lines []byte) (stored int, err error) {
	if f.f == nil {
		err = f.open()
	}
	for err == nil && stored < len(lines) {
		part := f.fitting(lines[stored:])
		if len(part) == 0 {
			err = f.rotate()
			continue
		}
		var n int
		n, err = f.f.Write(part)
		whole := bytes.LastIndexByte(part[:n], '\n') + 1
		stored, f.size = stored+whole, f.size+int64(whole)
		if whole < n && f.regular {
			err = errors.Join(err, f.dropLast(n-whole))
		}
	}
	return stored, err
}

// dropLast takes back the end of a write that a full disk cut short.
func (f *file) dropLast(n int) error {
	info, err := f.f.Stat()
	if err != nil {
		return err
	}
	return f.f.Truncate(info.Size() - int64(n))
}

// fitting returns the leading lines that the file has room for. An empty file
// has room for one.
func (f *file) fitting(lines []byte) []byte {
	room := max(0, f.limit-f.size)
	if !f.regular || int64(len(lines)) <= room {
		return lines
	}
	end := bytes.LastIndexByte(lines[:room], '\n') + 1
	if end == 0 && f.size == 0 {
		end = bytes.IndexByte(lines, '\n') + 1
	}
	return lines[:end]
}

func (f *file) rotate() error {
	// Older files move only as far as the first free name, so that a rotation
	// which keeps failing doesn't push them all out.
	free := 1
	for ; free < f.keep; free++ {
		if _, err := os.Lstat(f.older(free)); err != nil {
			break
		}
	}
	for i := free; i > 0; i-- {
		if err := os.Rename(f.older(i-1), f.older(i)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return err
	}
	return f.open()
}

func (f *file) older(age int) string {
	if age == 0 {
		return f.path
	}
	return f.path + "." + strconv.Itoa(age)
}

func (f *file) Sync() error {
	if f.f == nil || !f.regular {
		return nil
	}
	return f.f.Sync()
}

func (f *file) Close() error {
	if f.f == nil {
		return nil
	}
	defer func() { f.f = nil }()
	return f.f.Close()
}
