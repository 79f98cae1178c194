# For `rule_files` in prometheus.yml, with sslr's --listen address scraped under any job name.
# Every worker reports every table, so the rules take the workers of one job together.
groups:
  - name: sslr
    rules:
      # A scrape target counts as an sslr if it has served sslr's metrics in the last week.
      - alert: SslrDown
        expr: >
          (up == 0 and on (job, instance) max_over_time(sslr_job_failed[7d]))
          or (absent(sslr_job_failed) unless on () (up == 0 and on (job, instance) max_over_time(sslr_job_failed[7d])))
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: 'sslr does not answer {{ $labels.instance }}'
          description: Look at its log. The copy goes stale unless another worker runs.

      - alert: SslrJobFailing
        expr: sslr_job_failed == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: 'sslr on {{ $labels.instance }} cannot work with the source or the target'
          description: /healthz has the cause. sslr keeps trying.

      - alert: SslrTableFailing
        expr: max by (job, table) (sslr_table_failed) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.table }} is not being synced'
          description: sslr status has the cause and the remedy.

      # Raise the limit for a table that has its own interval (tableOptions.every).
      - alert: SslrLagHigh
        expr: min by (job, table) (sslr_lag_seconds) > 300
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.table }} is {{ $value | humanizeDuration }} behind the source'
          description: If no table is failing, raise jobs or throttlePercentage, or add a worker.

      - alert: SslrErrorsRecurring
        expr: sum by (job, instance) (increase(sslr_errors_total[30m])) > 10
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'sslr on {{ $labels.instance }} keeps having to try again'
          description: Its log has the causes.

      - alert: SslrConfigNotReloaded
        expr: sslr_config_last_reload_successful == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'sslr on {{ $labels.instance }} runs on its old config'
          description: The new one is wrong, and would keep sslr from starting. Its log has the faults.
