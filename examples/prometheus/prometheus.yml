# prometheus --config.file=examples/prometheus/prometheus.yml
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: p4cert
    static_configs:
      - targets: ["127.0.0.1:9571"]
    # For agents with mutual TLS, use a certificate with the right p4cert:observer.
    # scheme: https
    # tls_config: {ca_file: ca.pem, cert_file: prometheus.pem, key_file: prometheus.key}
