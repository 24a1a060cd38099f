groups:
  - name: p4cert
    rules:
      - alert: P4certDown
        expr: up{job="p4cert"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The agent at {{ $labels.instance }} doesn't answer.

      # A standby is never ready, so one ready agent for the switch is enough.
      - alert: P4certNotInControl
        expr: max by (switch) (p4cert_ready) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No agent controls {{ $labels.switch }}.

      - alert: P4certFewValidTicks
        expr: |
          sum by (switch, port) (rate(p4cert_ticks_total{outcome="valid"}[5m]) and on (instance, switch) p4cert_ready == 1)
            / sum by (switch, port) (rate(p4cert_ticks_total{outcome!="uncertified"}[5m]) and on (instance, switch) p4cert_ready == 1)
            < 0.95
          and on (switch) p4cert_agent_info{mode="certify", dry_run="false"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Only {{ $value | humanizePercentage }} of ticks on {{ $labels.switch }}:{{ $labels.port }} are valid.

      - alert: P4certInfeasible
        expr: rate(p4cert_ticks_total{outcome="infeasible"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.switch }}:{{ $labels.port }} can't keep all of its promises."

      - alert: P4certEnvelopeBreached
        expr: rate(p4cert_void_causes_total{cause="breach"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: More arrives at {{ $labels.switch }}:{{ $labels.port }} than its envelopes allow.

      - alert: P4certBacklogAboveCap
        expr: p4cert_queue_backlog_bytes > p4cert_queue_backlog_cap_bytes
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.class }} on {{ $labels.switch }}:{{ $labels.port }} is above its backlog cap."

      - alert: P4certPoorTracking
        expr: p4cert_port_tracking_floored == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The scheduler of {{ $labels.switch }}:{{ $labels.port }} strays from its weights. Run p4cert calibrate.

      - alert: P4certContractLapsed
        expr: max by (switch, from, to, port, class) (p4cert_contract_in_force) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.switch }} sees no contract for {{ $labels.class }} from {{ $labels.from }} to {{ $labels.to }}."

      - alert: P4certProposerFailing
        expr: rate(p4cert_proposals_replaced_total[5m]) * p4cert_tick_seconds > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The fallback makes most of the proposals for {{ $labels.switch }}.

      - alert: P4certAuditLosingRecords
        expr: increase(p4cert_audit_lost_records_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The audit log of {{ $labels.instance }} has gaps. Its disk is full or slow.

      - alert: P4certCertificateExpiring
        expr: p4cert_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: The TLS certificate of {{ $labels.instance }} expires within two weeks.
