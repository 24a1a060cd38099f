package station_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/secure"
)

// The browser runs testdata/probe.html, which shows the page in frames of
// desktop and phone width and posts what it finds.
func TestThePageInChromium(t *testing.T) {
	need(t, "chromium")
	s := start(t, "fork-join.yaml", secure.Config{})
	target, err := url.Parse(s.URL)
	must(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(r *http.Response) error {
		const policy = "Content-Security-Policy"
		r.Header.Set(policy, strings.Replace(r.Header.Get(policy), "frame-ancestors 'none'", "", 1))
		return nil
	}
	var gone atomic.Bool
	results := make(chan map[string]map[string]bool, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/probe":
			http.ServeFile(w, r, "testdata/probe.html")
		case r.URL.Path == "/vanish":
			gone.Store(true)
		case r.URL.Path == "/results":
			var found map[string]map[string]bool
			_ = json.NewDecoder(r.Body).Decode(&found) // an empty map fails below
			results <- found
		case gone.Load():
			w.WriteHeader(http.StatusBadGateway)
		default:
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	// Chromium's helpers may write there after it has ended, which TempDir would count as a failure.
	profile, err := os.MkdirTemp("", "p4cert-chromium")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(profile) })
	output := launch(t, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir="+profile, server.URL+"/probe")

	select {
	case found := <-results:
		for _, width := range []string{"1280", "360"} {
			if len(found[width]) < 10 {
				t.Errorf("at %s px the probe ended early: %v", width, found[width])
			}
			for check, passed := range found[width] {
				if !passed {
					t.Errorf("at %s px: %s", width, check)
				}
			}
		}
	case <-time.After(4 * time.Minute):
		text, _ := os.ReadFile(output) // only for the message
		t.Fatalf("the browser reported nothing:\n%s", text)
	}
}
