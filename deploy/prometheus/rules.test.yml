rule_files: [rules.yml]
evaluation_interval: 10s

tests:
  - name: growth fires at once, outlasts a restart and resolves
    interval: 10s
    input_series:
      - series: sgwmon_alert_firing{instance="m",baseline="H1L1",kind="line",band="32-64",frequency="41.25"}
        values: _x5 1x5 stale _ _ 1x5 stale
      - series: sgwmon_alert_paging{instance="m",baseline="H1L1",kind="line",band="32-64",frequency="41.25"}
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
      - {series: 'sgwmon_alert_paging{instance="m",baseline="H1L1",kind="broadband",band="20-40"}', values: 1x5}
      - {series: 'sgwmon_time_shift_seconds{instance="m"}', values: 7x5}
    alert_rule_test:
      - eval_time: 1m
        alertname: CorrelatedNoiseGrowth
        exp_alerts:
          - exp_labels: {severity: page, instance: m, baseline: H1L1, kind: broadband, band: 20-40}
            exp_annotations:
              summary: "H1L1: new broadband correlation makes Omega suspect, in 20-40 Hz (time-shifted)"
              runbook: docs/runbook.md#correlated-noise-growth

  - name: a failing check fires at once, does not flap when it comes and goes or at a restart, and resolves
    interval: 1m
    input_series:
      - series: sgwmon_check_failing{instance="m",baseline="H1L1",check="lines"}
        values: 0 0 1 0 1 0x9 1 stale _x4 1 0x30
      - {series: 'sgwmon_check_failing{instance="m",baseline="H1L1",check="sign"}', values: 0x50}
    alert_rule_test:
      - {eval_time: 110s, alertname: CheckFailing}
      - eval_time: 2m
        alertname: CheckFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: m, baseline: H1L1, check: lines}
            exp_annotations:
              summary: "H1L1: Omega is suspect, since the lines check fails"
              runbook: docs/runbook.md#the-lines-check
      - {eval_time: 37m, alertname: CheckFailing}
    promql_expr_test:
      # It fired at each of the 33 minutes from the first failure to 13 minutes after the last.
      - expr: count_over_time(timestamp(ALERTS{alertname="CheckFailing",alertstate="firing"})[1970s:1m])
        eval_time: 2060s
        exp_samples:
          - labels: '{alertname="CheckFailing",alertstate="firing",severity="warning",instance="m",baseline="H1L1",check="lines"}'
            value: 33

  - name: a page names its own likely causes, best first, or says that there is none
    interval: 1m
    input_series:
      - {series: 'sgwmon_witness_state{instance="m",channel="H1:A",state="ok"}', values: 1x5}
      - {series: 'sgwmon_alert_firing{instance="m",baseline="H1L1",kind="line",band="32-64",frequency="41"}', values: 1x5}
      - {series: 'sgwmon_alert_firing{instance="m",baseline="H1L1",kind="broadband",band="32-64"}', values: 1x5}
      - {series: 'sgwmon_alert_cause{instance="m",baseline="H1L1",kind="line",band="32-64",frequency="41",channel="H1:A"}', values: 0.2x5}
      - {series: 'sgwmon_alert_cause{instance="m",baseline="H1L1",kind="line",band="32-64",frequency="41",channel="L1:B''{{"}', values: 0.9x5}
      - {series: 'sgwmon_check_failing{instance="m",baseline="H1L1",check="lines"}', values: 1x5}
      - {series: 'sgwmon_check_failing{instance="m",baseline="H1L1",check="magnetic"}', values: 1x5}
      - {series: 'sgwmon_check_cause{instance="m",baseline="H1L1",check="lines",channel="H1:A"}', values: 0.1x5}
    alert_rule_test:
      - eval_time: 2m
        alertname: CorrelatedNoiseGrowth
        exp_alerts:
          - exp_labels: {severity: warning, instance: m, baseline: H1L1, kind: line, band: 32-64, frequency: "41"}
            exp_annotations:
              summary: "H1L1: a shared line at 41 Hz has grown, in 32-64 Hz; likely cause: L1:B'{{, H1:A"
              runbook: docs/runbook.md#correlated-noise-growth
          - exp_labels: {severity: warning, instance: m, baseline: H1L1, kind: broadband, band: 32-64}
            exp_annotations:
              summary: "H1L1: new broadband correlation makes Omega suspect, in 32-64 Hz; no witness sees it so far"
              runbook: docs/runbook.md#correlated-noise-growth
      - eval_time: 2m
        alertname: CheckFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: m, baseline: H1L1, check: lines}
            exp_annotations:
              summary: "H1L1: Omega is suspect, since the lines check fails; likely cause: H1:A"
              runbook: docs/runbook.md#the-lines-check
          - exp_labels: {severity: warning, instance: m, baseline: H1L1, check: magnetic}
            exp_annotations:
              summary: "H1L1: Omega is suspect, since the magnetic check fails"
              runbook: docs/runbook.md#the-magnetic-check

  - name: lasting screening and a failed minute warn, and a short dropout or a replay does not
    interval: 1m
    input_series:
      - {series: 'sgwmon_screened_seconds_total{detector="H1",reason="too_quiet"}', values: 500x11 504 500 504x20}
      - {series: 'sgwmon_screened_seconds_total{detector="L1",reason="repeating"}', values: 0x11 60 120 180x20}
      - {series: 'sgwmon_failed_intervals_total{source="H1L1"}', values: 0x11 1x22}
    alert_rule_test:
      - {eval_time: 11m, alertname: IntervalsFailing}
      - eval_time: 15m
        alertname: StrainScreened
        exp_alerts:
          - exp_labels: {severity: warning, detector: L1, reason: repeating}
            exp_annotations:
              summary: "What L1 sends cannot be strain, and is left out: repeating"
              runbook: docs/runbook.md#strain-screened
      - eval_time: 15m
        alertname: IntervalsFailing
        exp_alerts:
          - exp_labels: {severity: warning, source: H1L1}
            exp_annotations:
              summary: A minute of H1L1 could not be computed, and is left out
              runbook: docs/runbook.md#intervals-failing
      - {eval_time: 26m, alertname: StrainScreened}
      - {eval_time: 26m, alertname: IntervalsFailing}

  - name: a silent witness warns
    interval: 1m
    input_series:
      - {series: 'sgwmon_witness_data_age_seconds{channel="H1:A"}', values: 1x15}
      - {series: 'sgwmon_witness_data_age_seconds{channel="L1:B"}', values: 0+60x15}
    alert_rule_test:
      - {eval_time: 9m, alertname: WitnessMissing}
      - eval_time: 12m
        alertname: WitnessMissing
        exp_alerts:
          - exp_labels: {severity: warning, channel: "L1:B"}
            exp_annotations:
              summary: No data from the witness L1:B for ten minutes
              runbook: docs/runbook.md#witness-missing

  - name: hours without live data warn, and an hour's loss of lock or a new run does not
    interval: 1m
    input_series:
      - {series: 'sgwmon_live_seconds_total{baseline="H1L1"}', values: 0+60x10 600x60 0+60x100}
      - {series: 'sgwmon_live_seconds_total{baseline="H1V1"}', values: 0+60x10 600x140 660+60x20}
    alert_rule_test:
      - {eval_time: 2h, alertname: NoLiveData}
      - eval_time: 145m
        alertname: NoLiveData
        exp_alerts:
          - exp_labels: {severity: warning, baseline: H1V1}
            exp_annotations: {summary: H1V1 has had no live data for two hours, runbook: "docs/runbook.md#no-live-data"}
      - {eval_time: 155m, alertname: NoLiveData}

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

  - name: a wrong clock and an excess page, and a doubt that nothing else tells of warns
    interval: 1m
    input_series:
      - {series: 'sgwmon_check_failing{baseline="H1L1",check="phase"}', values: 1x20}
      - {series: 'sgwmon_suspect{baseline="H1L1"}', values: 1x20}
      - {series: 'sgwmon_suspect{baseline="H1V1"}', values: 1x20}
      - {series: 'sgwmon_excess{baseline="H1L1"}', values: 0 1 0x20}
    alert_rule_test:
      - eval_time: 1m
        alertname: CheckFailing
        exp_alerts:
          - exp_labels: {severity: page, baseline: H1L1, check: phase}
            exp_annotations:
              summary: "H1L1: Omega is suspect, since the phase check fails"
              runbook: docs/runbook.md#the-phase-check
      - {eval_time: 30s, alertname: OmegaExcess}
      - eval_time: 20m
        alertname: OmegaExcess
        exp_alerts:
          - exp_labels: {severity: page, baseline: H1L1}
            exp_annotations:
              summary: "H1L1: Omega is far above what published limits allow"
              runbook: docs/runbook.md#omega-excess
      - eval_time: 20m
        alertname: OmegaSuspect
        exp_alerts:
          - exp_labels: {severity: warning, baseline: H1V1}
            exp_annotations:
              summary: "H1V1: Omega is suspect until the run is repaired"
              runbook: docs/runbook.md#omega-suspect

  - name: refused strain pages as that, and not as stale
    interval: 1m
    input_series:
      - {series: 'sgwmon_refusing{detector="L1"}', values: 1x5}
      - {series: 'sgwmon_data_age_seconds{detector="L1"}', values: 200x5}
    alert_rule_test:
      - {eval_time: 3m, alertname: StrainStale}
      - eval_time: 3m
        alertname: StrainRefused
        exp_alerts:
          - exp_labels: {severity: page, detector: L1}
            exp_annotations:
              summary: "Every block from L1 is refused"
              runbook: docs/runbook.md#strain-refused

  - name: strain that goes on being lost pages, and the hole of an outage warns
    interval: 1m
    input_series:
      - {series: 'sgwmon_missing_seconds{detector="H1"}', values: 0x60 0+30x20}
      - {series: 'sgwmon_data_age_seconds{detector="H1"}', values: 1x80}
      - {series: 'sgwmon_missing_seconds{detector="L1"}', values: 0x70 600x10}
      - {series: 'sgwmon_data_age_seconds{detector="L1"}', values: 1x60 1+60x9 1x10}
    alert_rule_test:
      - {eval_time: 60m, alertname: StrainMissing}
      - eval_time: 75m
        alertname: StrainMissing
        exp_alerts:
          - exp_labels: {severity: page, detector: H1}
            exp_annotations:
              summary: "Strain from H1 is being lost on its way"
              runbook: docs/runbook.md#strain-missing
          - exp_labels: {severity: warning, detector: H1}
            exp_annotations:
              summary: "Strain from H1 was lost, and can be filled in from the archive"
              runbook: docs/runbook.md#strain-missing
          - exp_labels: {severity: warning, detector: L1}
            exp_annotations:
              summary: "Strain from L1 was lost, and can be filled in from the archive"
              runbook: docs/runbook.md#strain-missing

  - name: an exclusion of the present, a lag and a filling disk warn, and damage pages
    interval: 1m
    input_series:
      - {series: 'sgwmon_verdict{name="excluded"}', values: 1x20}
      - {series: 'sgwmon_verdict{name="behind"}', values: 1x20}
      - {series: 'sgwmon_verdict{name="monitor_fault"}', values: 1x20}
      - {series: 'sgwmon_state_free_bytes', values: 3000000000x5 1000000000x15}
    alert_rule_test:
      - {eval_time: 9m, alertname: StrainExcluded}
      - eval_time: 11m
        alertname: StrainExcluded
        exp_alerts:
          - exp_labels: {severity: warning, name: excluded}
            exp_annotations:
              summary: "The newest strain is excluded, so Omega stands still"
              runbook: docs/runbook.md#strain-excluded
      - eval_time: 6m
        alertname: StrainBehind
        exp_alerts:
          - exp_labels: {severity: warning, name: behind}
            exp_annotations:
              summary: "The strain is over ten minutes from the wall clock"
              runbook: docs/runbook.md#strain-behind
      - eval_time: 2m
        alertname: MonitorFault
        exp_alerts:
          - exp_labels: {severity: page, name: monitor_fault}
            exp_annotations:
              summary: "The monitor has a fault, and cannot check its run"
              runbook: docs/runbook.md#monitor-fault
      - {eval_time: 9m, alertname: DiskFilling}
      - eval_time: 12m
        alertname: DiskFilling
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The disk of the state folder has under 2 GB free"
              runbook: docs/runbook.md#disk-filling

  - name: nobody is called about a detector that is away
    interval: 1m
    input_series:
      - {series: 'sgwmon_baseline_away{baseline="H1V1"}', values: 1x200}
      - {series: 'sgwmon_detector_away{detector="V1"}', values: 1x200}
      - {series: 'sgwmon_live_seconds_total{baseline="H1V1"}', values: 60x200}
      - {series: 'sgwmon_missing_seconds{detector="V1"}', values: 0+60x200}
      - {series: 'sgwmon_alert_paging{baseline="H1V1",kind="broadband",band="20-40"}', values: 1x200}
    alert_rule_test:
      - {eval_time: 3h, alertname: NoLiveData}
      - {eval_time: 3h, alertname: StrainMissing}
      - {eval_time: 3h, alertname: CorrelatedNoiseGrowth}
