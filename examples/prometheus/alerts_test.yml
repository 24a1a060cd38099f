# promtool test rules examples/prometheus/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a sound agent and its standby raise nothing
    interval: 1m
    input_series:
      - {series: 'up{job="p4cert", instance="a"}', values: 1x20}
      - {series: 'p4cert_agent_info{instance="a", switch="s1", mode="certify", dry_run="false"}', values: 1x20}
      - {series: 'p4cert_ready{instance="a", switch="s1"}', values: 1x20}
      - {series: 'p4cert_ticks_total{instance="a", switch="s1", port="3", outcome="valid"}', values: 0+2990x20}
      - {series: 'p4cert_ticks_total{instance="a", switch="s1", port="3", outcome="void"}', values: 0+10x20}
      - {series: 'p4cert_ticks_total{instance="a", switch="s1", port="3", outcome="infeasible"}', values: 5x20}
      - {series: 'p4cert_ready{instance="b", switch="s1"}', values: 0x20}
      - {series: 'p4cert_ticks_total{instance="b", switch="s1", port="3", outcome="missed"}', values: 0+3000x20}
      - {series: 'p4cert_queue_backlog_bytes{switch="s1", port="3", class="video"}', values: 30000x20}
      - {series: 'p4cert_queue_backlog_cap_bytes{switch="s1", port="3", class="video"}', values: 40000x20}
      - {series: 'p4cert_certificate_expiry_timestamp_seconds{instance="a"}', values: 9000000x20}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 15m, exp_samples: []}

  - name: each kind of trouble raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="p4cert", instance="c"}', values: 0x20}
      - {series: 'p4cert_ready{instance="b", switch="s2"}', values: 0x20}
      - {series: 'p4cert_agent_info{instance="a", switch="s1", mode="certify", dry_run="false"}', values: 1x20}
      - {series: 'p4cert_ready{instance="a", switch="s1"}', values: 1x20}
      - {series: 'p4cert_ticks_total{instance="a", switch="s1", port="3", outcome="valid"}', values: 0+2000x20}
      - {series: 'p4cert_ticks_total{instance="a", switch="s1", port="3", outcome="infeasible"}', values: 0+1000x20}
      - {series: 'p4cert_void_causes_total{switch="s1", port="3", cause="breach"}', values: 0+5x20}
      - {series: 'p4cert_queue_backlog_bytes{switch="s1", port="3", class="video"}', values: 50000x20}
      - {series: 'p4cert_queue_backlog_cap_bytes{switch="s1", port="3", class="video"}', values: 40000x20}
      - {series: 'p4cert_port_tracking_floored{switch="s1", port="3"}', values: 1x20}
      - {series: 'p4cert_contract_in_force{switch="s1", from="s2", to="s1", port="1", class="video"}', values: 0x20}
      - {series: 'p4cert_proposals_replaced_total{switch="s1"}', values: 0+3000x20}
      - {series: 'p4cert_tick_seconds{switch="s1"}', values: 0.02x20}
      - {series: 'p4cert_audit_lost_records_total{instance="a"}', values: 0+1x20}
      - {series: 'p4cert_certificate_expiry_timestamp_seconds{instance="a"}', values: 86400x20}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 15m
        exp_samples: [{labels: "{}", value: 11}]
