rule_files: [../../deploy/prometheus/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="sslr",instance="a"}', values: '1x20 0x20' }
      - { series: 'sslr_lag_seconds{job="sslr",instance="a",table="t"}', values: '5x20 600x20' }
      - { series: 'sslr_table_failed{job="sslr",instance="a",table="t"}', values: '0x20 1x20' }
      - { series: 'sslr_job_failed{job="sslr",instance="a"}', values: '0x20 1x20' }
      - { series: 'sslr_errors_total{job="sslr",instance="a",table="t"}', values: '0x20 0+5x20' }
      - { series: 'sslr_config_last_reload_successful{job="sslr",instance="a"}', values: '1x20 0x20' }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 19m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 41m
        exp_samples:
          - { labels: '{alertname="SslrDown"}', value: 1 }
          - { labels: '{alertname="SslrJobFailing"}', value: 1 }
          - { labels: '{alertname="SslrTableFailing"}', value: 1 }
          - { labels: '{alertname="SslrLagHigh"}', value: 1 }
          - { labels: '{alertname="SslrErrorsRecurring"}', value: 1 }
          - { labels: '{alertname="SslrConfigNotReloaded"}', value: 1 }
  # Pods that are found by their annotations share a job with all others.
  - interval: 1m
    input_series:
      - { series: 'up{job="kubernetes-pods",instance="a"}', values: '1x20 0x20' }
      - { series: 'up{job="kubernetes-pods",instance="other"}', values: '0x40' }
      - { series: 'sslr_job_failed{job="kubernetes-pods",instance="a"}', values: '0x20 stale' }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 19m, exp_samples: [] }
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 41m
        exp_samples: [{ labels: '{alertname="SslrDown",instance="a"}', value: 1 }]
  # A pod that is gone leaves no series at all.
  - interval: 1m
    input_series:
      - { series: 'sslr_job_failed{job="kubernetes-pods",instance="a"}', values: '0x20 stale' }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 41m
        exp_samples: [{ labels: '{alertname="SslrDown"}', value: 1 }]
