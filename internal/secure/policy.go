// Package secure gives p4cert's clients and servers their TLS, their rights and
// their rate limits. docs/security.md describes them.
package secure

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"
	"golang.org/x/net/netutil"

	"github.com/p4cert/p4cert/internal/format/suggest"
)

// Link names a kind of connection.
type Link string

// The links.
const (
	// SwitchLink is P4Runtime and gNMI between an agent and a switch or its adapter.
	SwitchLink Link = "switch"
	// UpstreamLink joins an adapter to the switch behind it.
	UpstreamLink Link = "upstream"
	// ProposerLink joins an agent to a gRPC proposer or a central one.
	ProposerLink Link = "proposer"
	PeerLink     Link = "peer"
	OperatorLink Link = "operator"
	// HTTPLink is the page, the metrics and the health checks.
	HTTPLink Link = "http"
	// ReportLink is INT reports over UDP, which nothing can authenticate.
	ReportLink Link = "int"
)

// Links names every link that can have TLS.
var Links = []string{string(SwitchLink), string(UpstreamLink), string(ProposerLink), string(PeerLink), string(OperatorLink), string(HTTPLink)}

// maxConnections is the most that one listener keeps open. Others wait.
const maxConnections = 8192

// Config is what a user gives. With Cert and Key, servers use TLS. With either
// those or CA, clients do. With all three, servers demand a client's certificate.
type Config struct {
	// Cert, Key and CA are PEM files.
	Cert, Key, CA string
	// Plaintext names the links that go without TLS all the same.
	Plaintext []string
	// AllowUnauthenticated lets a server that doesn't know its clients listen
	// beyond loopback.
	AllowUnauthenticated bool
	Log                  *zap.Logger
}

// Policy applies a Config, and is safe for concurrent use. The zero Policy has
// no TLS and listens only on loopback.
type Policy struct {
	config Config
	// files is nil without TLS.
	files *files
}

// New checks a Config and reads its files.
func New(c Config) (*Policy, error) {
	if c.Log == nil {
		c.Log = zap.NewNop()
	}
	if (c.Cert == "") != (c.Key == "") {
		return nil, errors.New("give --tls-cert and --tls-key together")
	}
	c.Plaintext = slices.Clone(c.Plaintext)
	for i, name := range c.Plaintext {
		if c.Plaintext[i] = strings.ToLower(strings.TrimSpace(name)); !slices.Contains(Links, c.Plaintext[i]) {
			return nil, fmt.Errorf("--plaintext: there is no link %q; %s", name, suggest.Hint(name, Links, "the links are "+strings.Join(Links, ", ")))
		}
	}
	p := &Policy{config: c}
	if c.Cert == "" && c.CA == "" {
		return p, nil
	}
	var err error
	p.files, err = openFiles(c)
	return p, err
}

func (p *Policy) dialsTLS(link Link) bool {
	return p.files != nil && link != ReportLink && !slices.Contains(p.config.Plaintext, string(link))
}

// ServesTLS reports whether a link's server uses TLS.
func (p *Policy) ServesTLS(link Link) bool { return p.dialsTLS(link) && p.config.Cert != "" }

// authenticates reports whether a link's server knows who its clients are.
func (p *Policy) authenticates(link Link) bool { return p.ServesTLS(link) && p.config.CA != "" }

// Expiry is when the certificate in use expires, or zero without one.
func (p *Policy) Expiry() time.Time {
	if p.config.Cert == "" {
		return time.Time{}
	}
	return p.files.current().certificates[0].Leaf.NotAfter
}

// tlsConfig is for one handshake, on either side, with the files as they are now.
func (p *Policy) tlsConfig(clientAuth tls.ClientAuthType) *tls.Config {
	m := p.files.current()
	config := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: m.certificates, RootCAs: m.authorities, SessionTicketsDisabled: true}
	if m.authorities != nil {
		config.ClientCAs, config.ClientAuth = m.authorities, clientAuth
	}
	return config
}

// Listen opens a link's TCP listener, if Permit allows it.
func (p *Policy) Listen(link Link, address string) (net.Listener, error) {
	resolved, err := p.Permit(link, address)
	if err != nil {
		return nil, err
	}
	listener, err := net.ListenTCP("tcp", resolved)
	if err != nil {
		return nil, err
	}
	return netutil.LimitListener(listener, maxConnections), nil
}

// Permit resolves the address of a link's server. One without a host is on
// loopback, and any other interface needs mutual TLS or AllowUnauthenticated.
func (p *Policy) Permit(link Link, address string) (*net.TCPAddr, error) {
	resolved, err := net.ResolveTCPAddr("tcp", Local(address))
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w; write host:port", err)
	case resolved.IP.IsLoopback() || p.authenticates(link):
	case p.config.AllowUnauthenticated:
		p.config.Log.Warn("listening beyond loopback without authentication", zap.String("link", string(link)), zap.String("address", address))
	case link == ReportLink:
		return nil, fmt.Errorf("%s is beyond loopback, and anyone who can reach it can forge INT reports: accept the risk with --allow-unauthenticated", address)
	default:
		return nil, fmt.Errorf("%s is beyond loopback, and the %s link has no authentication: "+
			"give it --tls-cert, --tls-key and --tls-ca, or accept the risk with --allow-unauthenticated", address, link)
	}
	return resolved, nil
}

// Local puts an address that is only a port, with or without its colon, on loopback.
func Local(address string) string {
	if port := strings.TrimPrefix(address, ":"); port != "" && strings.Trim(port, "0123456789") == "" {
		return "127.0.0.1:" + port
	}
	return address
}
