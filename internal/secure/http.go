package secure

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"go.uber.org/zap"
)

// Serve answers HTTP on a listener of the HTTP link until ctx ends.
func (p *Policy) Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	errorLog, _ := zap.NewStdLogAt(p.config.Log, zap.DebugLevel) // the level exists
	server := &http.Server{
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 16 << 10, ErrorLog: errorLog,
		ConnContext: func(ctx context.Context, _ net.Conn) context.Context { return withLimiter(ctx, HTTPLink) },
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if !limiterOf(r.Context()).Allow() {
				http.Error(w, "too many requests", http.StatusTooManyRequests)
				return
			}
			handler.ServeHTTP(w, r)
		}),
	}
	if p.ServesTLS(HTTPLink) {
		// Health checks come without a certificate, so ForObservers is what demands one.
		listener = tls.NewListener(listener, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			return p.tlsConfig(tls.VerifyClientCertIfGiven), nil
		}})
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// ForObservers lets only an observer or an operator reach handler, where the
// HTTP link authenticates.
func (p *Policy) ForObservers(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var err error
		if p.authenticates(HTTPLink) {
			err = allow(r.TLS, Observer, Operator)
		} else if r.TLS == nil && !p.config.AllowUnauthenticated && !isLocalName(r.Host) {
			// Otherwise any site could point its own name at loopback, and have a visitor's browser read this one.
			err = errors.New("ask for this server as localhost or by its IP address")
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusForbidden)
			return
		}
		handler.ServeHTTP(w, r)
	})
}

func isLocalName(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	_, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err == nil || strings.EqualFold(host, "localhost")
}
