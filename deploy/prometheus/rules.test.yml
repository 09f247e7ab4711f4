rule_files: [rules.yml]
evaluation_interval: 10s

tests:
  - name: growth fires at once, outlasts a restart and resolves
    interval: 10s
    input_series:
      - series: sgwmon_alert_firing{instance="m",baseline="H1L1",kind="line",band="32-64",frequency="41.25"}
        values: _x5 1x5 stale _ _ 1x5 stale
    alert_rule_test:
      - {eval_time: 30s, alertname: CorrelatedNoiseGrowth}
      - eval_time: 60s
        alertname: CorrelatedNoiseGrowth
        exp_alerts: &line
          - exp_labels: {severity: page, instance: m, baseline: H1L1, kind: line, band: 32-64, frequency: "41.25"}
            exp_annotations:
              summary: "H1L1: a shared line at 41.25 Hz has grown, in 32-64 Hz"
              runbook: docs/runbook.md#correlated-noise-growth
      - {eval_time: 130s, alertname: CorrelatedNoiseGrowth, exp_alerts: *line}
      - {eval_time: 5m, alertname: CorrelatedNoiseGrowth}

  - name: a broadband alert has no frequency, and says when the data is shifted
    input_series:
      - {series: 'sgwmon_alert_firing{instance="m",baseline="H1L1",kind="broadband",band="20-40"}', values: 1x5}
      - {series: 'sgwmon_time_shift_seconds{instance="m"}', values: 7x5}
    alert_rule_test:
      - eval_time: 1m
        alertname: CorrelatedNoiseGrowth
        exp_alerts:
          - exp_labels: {severity: page, instance: m, baseline: H1L1, kind: broadband, band: 20-40}
            exp_annotations:
              summary: "H1L1: new broadband correlation makes Omega suspect, in 20-40 Hz (time-shifted)"
              runbook: docs/runbook.md#correlated-noise-growth

  - name: only the silent detector is stale
    interval: 1m
    input_series:
      - {series: 'sgwmon_data_age_seconds{detector="H1"}', values: 1x5}
      - {series: 'sgwmon_data_age_seconds{detector="L1"}', values: 0+60x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: StrainStale}
      - eval_time: 3m
        alertname: StrainStale
        exp_alerts:
          - exp_labels: {severity: page, detector: L1}
            exp_annotations: {summary: No strain from L1 for 180 s, runbook: "docs/runbook.md#strain-stale"}

  - name: damaged blocks warn and duplicates do not
    interval: 1m
    input_series:
      - {series: 'sgwmon_blocks_rejected_total{reason="duplicate"}', values: 0+50x20}
      - {series: 'sgwmon_blocks_rejected_total{reason="checksum"}', values: 0 0 0 1x20}
    alert_rule_test:
      - {eval_time: 2m, alertname: BlocksRejected}
      - eval_time: 4m
        alertname: BlocksRejected
        exp_alerts:
          - exp_labels: {severity: warning, reason: checksum}
            exp_annotations: {summary: "Blocks are being refused: checksum", runbook: "docs/runbook.md#blocks-rejected"}
      - {eval_time: 15m, alertname: BlocksRejected}

  - name: a restart is not an outage, but a minute is
    interval: 10s
    input_series:
      - {series: 'up{job="sgwmon"}', values: 1 0 0 1 1 1 0x12}
      - {series: sgwmon_storage_failing, values: 0x5 1x12}
    alert_rule_test:
      - {eval_time: 20s, alertname: MonitorDown}
      - {eval_time: 90s, alertname: StorageFailing}
      - eval_time: 130s
        alertname: MonitorDown
        exp_alerts: &down
          - exp_labels: {severity: page, job: sgwmon}
            exp_annotations:
              summary: The monitor does not answer, so correlated noise is not being watched
              runbook: docs/runbook.md#monitor-down
      - eval_time: 130s
        alertname: StorageFailing
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: The monitor cannot write its state, and takes no strain
              runbook: docs/runbook.md#storage-failing

  - name: a monitor that is not scraped at all is down
    alert_rule_test:
      - {eval_time: 2m, alertname: MonitorDown, exp_alerts: *down}
