package station_test

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/internal/secure/securetest"
)

const examples = "../../../examples/prometheus/"

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	need(t, "promtool")
	cmd := exec.Command("promtool", args...)
	cmd.Stdin = strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func TestAlertRulesPassPromtool(t *testing.T) {
	promtool(t, "", "check", "config", "--lint-fatal", examples+"prometheus.yml")
	promtool(t, "", "test", "rules", examples+"alerts_test.yml")
}

func TestMetricsAreThoseOfTheAlertsAndTheManual(t *testing.T) {
	s := start(t, "fork-join.yaml", withTLSOnlyForTheMetric(t))
	var metrics string
	eventually(t, "a bound", func() bool {
		metrics = get(s.URL + "metrics")
		return strings.Contains(metrics, "p4cert_queue_backlog_bound_bytes")
	})
	alerts, err := os.ReadFile(examples + "alerts.yml")
	must(t, err)
	manual, err := os.ReadFile("../../../docs/monitoring.md")
	must(t, err)
	for _, name := range regexp.MustCompile(`p4cert_\w+`).FindAllString(string(alerts)+string(manual), -1) {
		if !strings.Contains(metrics, "# TYPE "+name+" ") {
			t.Errorf("there is no metric %s", name)
		}
	}
	for _, match := range regexp.MustCompile(`# TYPE (p4cert_\w+)`).FindAllStringSubmatch(metrics, -1) {
		if !strings.Contains(string(manual), "`"+match[1]+"`") {
			t.Errorf("the manual lacks %s", match[1])
		}
	}
	promtool(t, metrics, "check", "metrics")
}

// withTLSOnlyForTheMetric has a certificate, whose expiry is a metric, and plain HTTP.
func withTLSOnlyForTheMetric(t *testing.T) secure.Config {
	config := securetest.NewAuthority(t).Issue("agent")
	config.Plaintext = []string{"http"}
	return config
}

func TestARealPrometheusScrapesOverMutualTLS(t *testing.T) {
	need(t, "prometheus")
	ca, dir := securetest.NewAuthority(t), t.TempDir()
	s, own := start(t, "single.yaml", ca.Issue("agent")), ca.Issue("prometheus", secure.Observer)
	target, err := url.Parse(s.URL)
	must(t, err)
	config := filepath.Join(dir, "prometheus.yml")
	must(t, os.WriteFile(config, fmt.Appendf(nil, `scrape_configs:
- {job_name: p4cert, scrape_interval: 2s, scheme: https, tls_config: {ca_file: %q, cert_file: %q, key_file: %q}, static_configs: [targets: [%q]]}
`, own.CA, own.Cert, own.Key, target.Host), 0o600))
	output := launch(t, "prometheus", "--config.file", config, "--storage.tsdb.path", dir, "--web.listen-address", "127.0.0.1:0")
	listening := regexp.MustCompile(`"Listening on" address=(\S+)`)
	eventually(t, "a scrape", func() bool {
		text, _ := os.ReadFile(output) // it is read again
		address := listening.FindSubmatch(text)
		if address == nil {
			return false
		}
		answer := get(fmt.Sprintf("http://%s/api/v1/query?query=%s", address[1], url.QueryEscape(`p4cert_queue_backlog_cap_bytes{class="video"}`)))
		return strings.Contains(answer, `"40000"`)
	})
}
