package secure_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	proposerpb "github.com/p4cert/p4cert/api/proposer"
	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/internal/secure/securetest"
)

func policy(t *testing.T, c secure.Config) *secure.Policy {
	t.Helper()
	p, err := secure.New(c)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// echo answers each observation with an empty proposal.
type echo struct {
	proposerpb.UnimplementedProposerServer
}

func (echo) Propose(stream proposerpb.Proposer_ProposeServer) error {
	for {
		if _, err := stream.Recv(); err != nil {
			return err
		}
		if err := stream.Send(&proposerpb.Proposal{}); err != nil {
			return err
		}
	}
}

// serve starts a server in memory, and returns what dials it.
func serve(t *testing.T, options []grpc.ServerOption) func([]grpc.DialOption) *grpc.ClientConn {
	listener, server := bufconn.Listen(1<<16), grpc.NewServer(options...)
	healthpb.RegisterHealthServer(server, health.NewServer())
	proposerpb.RegisterProposerServer(server, echo{})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return func(options []grpc.DialOption) *grpc.ClientConn {
		conn, err := new(secure.Policy).Dial(secure.OperatorLink, "passthrough:///127.0.0.1:1", append(options,
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))...)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		return conn
	}
}

func call(t *testing.T, conn *grpc.ClientConn) error {
	_, err := healthpb.NewHealthClient(conn).Check(t.Context(), &healthpb.HealthCheckRequest{})
	return err
}

func forOperators(string) []secure.Right { return []secure.Right{secure.Operator} }

func TestOnlyTheRightCertificateIsServed(t *testing.T) {
	ca, stranger := securetest.NewAuthority(t), securetest.NewAuthority(t)
	dial := serve(t, policy(t, ca.Issue("server")).ServerOptions(secure.OperatorLink, forOperators))
	foreign, distrustful := stranger.Issue("a", secure.Operator), ca.Issue("a", secure.Operator)
	foreign.CA, distrustful.CA = ca.File, stranger.File
	for name, c := range map[string]struct {
		config secure.Config
		want   codes.Code
	}{
		"operator":           {ca.Issue("a", secure.Observer, secure.Operator), codes.OK},
		"every other right":  {ca.Issue("operator", secure.Observer, secure.Proposer, secure.Peer("s1"), secure.Agent("s1"), "operators"), codes.PermissionDenied},
		"no certificate":     {secure.Config{CA: ca.File}, codes.Unavailable},
		"no TLS":             {secure.Config{}, codes.Unavailable},
		"another authority":  {foreign, codes.Unavailable},
		"server not trusted": {distrustful, codes.Unavailable},
	} {
		if err := call(t, dial(policy(t, c.config).DialOptions(secure.OperatorLink))); status.Code(err) != c.want {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestTLSWithoutAnAuthorityAsksNothingOfClients(t *testing.T) {
	ca := securetest.NewAuthority(t)
	server := ca.Issue("server")
	server.CA = ""
	dial := serve(t, policy(t, server).ServerOptions(secure.OperatorLink, forOperators))
	if err := call(t, dial(policy(t, secure.Config{CA: ca.File}).DialOptions(secure.OperatorLink))); err != nil {
		t.Error(err)
	}
	if call(t, dial(policy(t, secure.Config{}).DialOptions(secure.OperatorLink))) == nil {
		t.Error("a client without TLS was served")
	}
}

func TestAClientDemandsTheServersRight(t *testing.T) {
	ca := securetest.NewAuthority(t)
	dial := serve(t, policy(t, ca.Issue("s2", secure.Peer("s2"))).PeerServer())
	client := policy(t, ca.Issue("s1", secure.Peer("s1")))
	if err := call(t, dial(client.DialOptions(secure.PeerLink, secure.Peer("s2")))); err != nil {
		t.Error(err)
	}
	for _, right := range []secure.Right{secure.Peer("s"), secure.Peer("s22"), secure.Proposer} {
		if err := call(t, dial(client.DialOptions(secure.PeerLink, right))); err == nil || !strings.Contains(err.Error(), "lacks the right "+right.String()) {
			t.Errorf("%v: %v", right, err)
		}
	}
}

func observe(t *testing.T, conn *grpc.ClientConn, switches ...string) error {
	stream, err := proposerpb.NewProposerClient(conn).Propose(t.Context())
	for i := 0; i < len(switches) && err == nil; i++ {
		_ = stream.Send(&proposerpb.Observation{Switch: switches[i]}) // Recv has the reason
		_, err = stream.Recv()
	}
	return err
}

func TestAnAgentReportsOnlyOnItsOwnSwitch(t *testing.T) {
	ca := securetest.NewAuthority(t)
	dial := serve(t, policy(t, ca.Issue("central", secure.Proposer)).CentralServer())
	conn := dial(policy(t, ca.Issue("s1", secure.Agent("s1"), secure.Peer("s2"))).DialOptions(secure.ProposerLink, secure.Proposer))
	if err := observe(t, conn, "s1", "s1"); err != nil {
		t.Error(err)
	}
	for _, other := range []string{"s2", ""} {
		if err := observe(t, conn, "s1", other); status.Code(err) != codes.PermissionDenied {
			t.Errorf("reporting on %q: %v", other, err)
		}
	}
}

func replace(t *testing.T, to, from string) {
	t.Helper()
	if err := os.WriteFile(to, read(t, from), 0o600); err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestFilesAreReloadedAndNoKeyIsLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old, next := securetest.NewAuthority(t), securetest.NewAuthority(t)
		core, logs := observer.New(zap.DebugLevel)
		serverFiles, clientFiles := old.Issue("server"), old.Issue("client", secure.Operator)
		serverFiles.CA = serverFiles.Cert + ".ca"
		replace(t, serverFiles.CA, old.File)
		serverFiles.Log = zap.New(core)
		server, client := policy(t, serverFiles), policy(t, clientFiles)
		dial := serve(t, server.ServerOptions(secure.OperatorLink, forOperators))
		options := client.DialOptions(secure.OperatorLink)
		served := func() bool {
			time.Sleep(2 * time.Second)
			return call(t, dial(options)) == nil
		}

		next.Lifetime *= 2
		renewed, expiry := next.Issue("server"), server.Expiry()
		replace(t, serverFiles.Cert, renewed.Cert)
		if !served() || logs.FilterMessageSnippet("stay in use").Len() != 1 {
			t.Errorf("with the key not yet replaced, the old pair must serve, with one warning: %v", logs.All())
		}
		replace(t, serverFiles.Key, renewed.Key)
		replace(t, serverFiles.CA, renewed.CA)
		if served() || !server.Expiry().After(expiry) {
			t.Error("the server still uses its old files")
		}
		client2 := next.Issue("client", secure.Operator)
		replace(t, clientFiles.Cert, client2.Cert)
		replace(t, clientFiles.Key, client2.Key)
		replace(t, clientFiles.CA, client2.CA)
		if !served() {
			t.Error("the client still uses its old files")
		}
		if secret := strings.Split(string(read(t, renewed.Key)), "\n")[2]; strings.Contains(fmt.Sprint(logs.All()), secret) {
			t.Error("a key is in the log")
		}
	})
}

func TestMistakesAreNamedWithoutQuotingAKey(t *testing.T) {
	ca := securetest.NewAuthority(t)
	good, other := ca.Issue("a"), ca.Issue("b")
	ca.Lifetime = -time.Hour
	key := string(read(t, good.Key))
	for want, c := range map[string]secure.Config{
		"together":                 {Cert: good.Cert},
		"no such file":             {CA: good.CA + ".gone"},
		"does not match":           {Cert: good.Cert, Key: other.Key},
		"switched":                 {Cert: good.Key, Key: good.Cert},
		"holds no certificate":     {CA: good.Key},
		"is not a PEM file":        {CA: "policy.go"},
		"expired":                  ca.Issue("c"),
		"not its contents":         {Cert: good.Cert, Key: key},
		`did you mean "proposer"?`: {Plaintext: []string{"proposers"}},
	} {
		_, err := secure.New(c)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), strings.Split(key, "\n")[2]) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestPEMAsEditorsSaveIt(t *testing.T) {
	c := securetest.NewAuthority(t).Issue("a")
	for _, path := range []string{c.Cert, c.Key, c.CA} {
		if err := os.WriteFile(path, []byte("\uFEFF"+strings.ReplaceAll(string(read(t, path)), "\n", "\r\n  ")), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if policy(t, c).Expiry().IsZero() {
		t.Error("no certificate was read")
	}
}

func TestListeningBeyondLoopbackNeedsAuthenticationOrConsent(t *testing.T) {
	mutual := securetest.NewAuthority(t).Issue("a")
	oneWay, exempt := mutual, mutual
	oneWay.CA, exempt.Plaintext = "", []string{"Operator"}
	for name, c := range map[string]struct {
		config secure.Config
		want   bool
	}{
		"nothing": {secure.Config{}, false}, "one-way TLS": {oneWay, false}, "only a CA": {secure.Config{CA: mutual.CA}, false},
		"link exempted": {exempt, false}, "mutual TLS": {mutual, true}, "consent": {secure.Config{AllowUnauthenticated: true}, true},
	} {
		p := policy(t, c.config)
		for _, address := range []string{"0.0.0.0:0", "[::]:0"} {
			if _, err := p.Permit(secure.OperatorLink, address); (err == nil) != c.want {
				t.Errorf("%s on %s: %v", name, address, err)
			}
			if _, err := p.Permit(secure.ReportLink, address); (err == nil) != c.config.AllowUnauthenticated {
				t.Errorf("%s, for INT on %s: %v", name, address, err)
			}
		}
		listener, err := p.Listen(secure.OperatorLink, ":0")
		if err != nil || !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
			t.Fatalf("%s: an address without a host must be on loopback: %v", name, err)
		}
		listener.Close()
	}
}

func TestAConnectionThatSendsTooFastIsHeldBackAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := policy(t, secure.Config{})
		dial := serve(t, p.ServerOptions(secure.OperatorLink, forOperators))
		busy, served := dial(p.DialOptions(secure.OperatorLink)), 0
		for call(t, busy) == nil && served < 1000 {
			served++
		}
		if err := call(t, busy); served != 100 || status.Code(err) != codes.ResourceExhausted {
			t.Errorf("%d calls were served at once, and then: %v", served, err)
		}
		other, began := dial(p.DialOptions(secure.OperatorLink)), time.Now()
		if err := observe(t, other, make([]string, 300)...); err != nil || time.Since(began).Round(time.Second) != 2*time.Second {
			t.Errorf("300 messages on a stream took %v: %v", time.Since(began), err)
		}
	})
}

// serveHTTP serves an open path, /open, and a guarded one.
func serveHTTP(t *testing.T, p *secure.Policy) string {
	listener, err := p.Listen(secure.HTTPLink, ":0")
	if err != nil {
		t.Fatal(err)
	}
	mux, ok := http.NewServeMux(), http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	mux.Handle("/open", ok)
	mux.Handle("/", p.ForObservers(ok))
	go func() { _ = p.Serve(t.Context(), listener, mux) }()
	return listener.Addr().String()
}

func get(t *testing.T, c secure.Config, url, host string) int {
	t.Helper()
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	if c.CA != "" {
		config.RootCAs.AppendCertsFromPEM(read(t, c.CA))
	}
	if pair, err := tls.LoadX509KeyPair(c.Cert, c.Key); err == nil {
		config.Certificates = []tls.Certificate{pair}
	}
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	request.Host = host
	response, err := (&http.Transport{TLSClientConfig: config, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	response.Body.Close()
	return response.StatusCode
}

func TestHTTPIsForObservers(t *testing.T) {
	ca := securetest.NewAuthority(t)
	url, plain := "https://"+serveHTTP(t, policy(t, ca.Issue("server"))), "http://"+serveHTTP(t, policy(t, secure.Config{}))
	for name, c := range map[string]struct {
		config    secure.Config
		url, host string
		want      int
	}{
		"observer":               {ca.Issue("a", secure.Observer), url, "", 200},
		"proposer":               {ca.Issue("a", secure.Proposer), url, "", 403},
		"no certificate":         {secure.Config{CA: ca.File}, url, "", 403},
		"health check":           {secure.Config{CA: ca.File}, url + "/open", "", 200},
		"loopback by address":    {secure.Config{}, plain, "", 200},
		"loopback by name":       {secure.Config{}, plain, "localhost:8080", 200},
		"loopback, another name": {secure.Config{}, plain, "site.invalid", 403},
	} {
		if got := get(t, c.config, c.url, c.host); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
