package secure

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/format/textfile"
)

const (
	// maxFile is the most bytes in a PEM file.
	maxFile = 1 << 20
	// rereadAfter is how long the files are trusted not to have changed.
	rereadAfter = time.Second
)

// material is what the files held at one moment. It never changes.
type material struct {
	// certificates has one entry or none, and authorities is nil without a CA.
	certificates []tls.Certificate
	authorities  *x509.CertPool
	sum          [sha256.Size]byte
}

// files follows the certificate, key and CA as they are replaced on disk.
type files struct {
	config Config

	mu       sync.Mutex
	material *material
	read     time.Time
	// complaint is the last error logged.
	complaint string
}

func openFiles(c Config) (*files, error) {
	m, err := load(c)
	return &files{config: c, material: m, read: time.Now()}, err
}

// current returns the newest good material. A certificate that has been
// replaced before its key is not good yet, so the old pair stays in use.
func (f *files) current() *material {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.read) < rereadAfter {
		return f.material
	}
	f.read = time.Now()
	m, err := load(f.config)
	if err != nil {
		if err.Error() != f.complaint {
			f.complaint = err.Error()
			f.config.Log.Warn("the TLS files can't be used, so those read before stay in use", zap.Error(err))
		}
		return f.material
	}
	if m.sum != f.material.sum {
		f.config.Log.Info("reloaded the TLS files")
	}
	f.material, f.complaint = m, ""
	return m
}

func load(c Config) (*material, error) {
	cert, certErr := readPEM("--tls-cert", c.Cert)
	key, keyErr := readPEM("--tls-key", c.Key)
	ca, caErr := readPEM("--tls-ca", c.CA)
	if err := errors.Join(certErr, keyErr, caErr); err != nil {
		return nil, err
	}
	m := &material{sum: sha256.Sum256(bytes.Join([][]byte{cert, ca}, nil))}
	if c.CA != "" {
		if m.authorities = x509.NewCertPool(); !m.authorities.AppendCertsFromPEM(ca) {
			return nil, fmt.Errorf("--tls-ca: %s holds no certificate", c.CA)
		}
	}
	if c.Cert == "" {
		return m, nil
	}
	if bytes.Contains(key, []byte("ENCRYPTED")) {
		return nil, fmt.Errorf("--tls-key: %s has a passphrase; remove it with 'openssl pkey'", c.Key)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert %s with --tls-key %s: %w", c.Cert, c.Key, err)
	}
	if time.Now().After(pair.Leaf.NotAfter) {
		return nil, fmt.Errorf("--tls-cert: %s expired on %s", c.Cert, pair.Leaf.NotAfter.Format(time.DateTime))
	}
	m.certificates = []tls.Certificate{pair}
	return m, nil
}

// readPEM reads a flag's file, if it has one. No error quotes the contents.
func readPEM(flag, path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	if strings.Contains(path, "-----") || strings.Contains(path, "\n") {
		return nil, fmt.Errorf("%s takes the name of a file, not its contents", flag)
	}
	text, err := textfile.Read(path, maxFile)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	if !bytes.Contains(text, []byte("-----BEGIN ")) {
		return nil, fmt.Errorf("%s: %s is not a PEM file", flag, path)
	}
	// Pasted text may be indented, which PEM doesn't allow.
	var plain []byte
	for _, line := range bytes.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		plain = append(append(plain, bytes.TrimSpace(line)...), '\n')
	}
	return plain, nil
}
