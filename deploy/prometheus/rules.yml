# A page wakes someone: strain is being lost or spoilt for good, shared noise is growing now, or it plainly has one cause.
# What can be repaired in the morning is a notice, with the label severity="warning".
groups:
  - name: sgwmon
    rules:
      # The monitor has already judged the growth, so there is no wait.
      # The minute of memory keeps a restart from resolving the alert and firing it again.
      - alert: CorrelatedNoiseGrowth
        expr: max_over_time(sgwmon_alert_paging[1m]) == 1 unless on (instance, baseline) sgwmon_baseline_away == 1
        labels:
          severity: page
        annotations: &growth
          summary: >-
            {{ $labels.baseline }}: {{ if $labels.frequency }}a shared line at {{ $labels.frequency }} Hz
            has grown{{ else }}new broadband correlation makes Omega suspect{{ end }},
            in {{ $labels.band }} Hz
            {{- $seen := query (printf "sort_desc(topk(3, last_over_time(sgwmon_alert_cause{instance='%s',baseline='%s',band='%s',frequency='%s'}[1m])))" $labels.instance $labels.baseline $labels.band $labels.frequency) }}
            {{- range $at, $each := $seen }}{{ if $at }},{{ else }}; likely cause:{{ end }} {{ $each.Labels.channel }}{{ end }}
            {{- if and (not $seen) (query (printf "sgwmon_witness_state{instance='%s'}" $labels.instance)) }}; no witness sees it so far{{ end }}
            {{- if query (printf "sgwmon_time_shift_seconds{instance='%s'} != 0" $labels.instance) }} (time-shifted){{ end }}
            {{- if query (printf "sgwmon_simulated{instance='%s'} == 1" $labels.instance) }} (simulated){{ end }}
          runbook: docs/runbook.md#correlated-noise-growth

      - alert: CorrelatedNoiseGrowth
        expr: max_over_time(sgwmon_alert_firing[1m]) == 1 unless max_over_time(sgwmon_alert_paging[1m]) == 1
        labels:
          severity: warning
        annotations: *growth

      # A check fails at a level that chance does not reach, so there is no wait here either. A fault that comes and
      # goes leaves the last hour's sums and enters them again, and the quarter of an hour of memory bridges that.
      # Only a wrong clock spoils strain for good: notches and exclusions repair the rest.
      - alert: CheckFailing
        expr: max_over_time(sgwmon_check_failing{check="phase"}[15m]) == 1
        labels:
          severity: page
        annotations: &check
          summary: >-
            {{ $labels.baseline }}: Omega is suspect, since the {{ $labels.check }} check fails
            {{- $seen := query (printf "sort_desc(topk(3, last_over_time(sgwmon_check_cause{instance='%s',baseline='%s',check='%s'}[15m])))" $labels.instance $labels.baseline $labels.check) }}
            {{- range $at, $each := $seen }}{{ if $at }},{{ else }}; likely cause:{{ end }} {{ $each.Labels.channel }}{{ end }}
            {{- if and (not $seen) (ne $labels.check "magnetic") (query (printf "sgwmon_witness_state{instance='%s'}" $labels.instance)) }}; no witness sees it so far{{ end }}
            {{- if query (printf "sgwmon_time_shift_seconds{instance='%s'} != 0" $labels.instance) }} (time-shifted){{ end }}
            {{- if query (printf "sgwmon_simulated{instance='%s'} == 1" $labels.instance) }} (simulated){{ end }}
          runbook: docs/runbook.md#the-{{ $labels.check }}-check

      - alert: CheckFailing
        expr: max_over_time(sgwmon_check_failing{check!="phase"}[15m]) == 1
        labels:
          severity: warning
        annotations: *check

      # The hour of memory keeps an estimate near the threshold from paging again and again.
      - alert: OmegaExcess
        expr: max_over_time(sgwmon_excess[1h]) == 1
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.baseline }}: Omega is far above what published limits allow"
          runbook: docs/runbook.md#omega-excess

      # For the doubts that no other rule tells of, such as noise that has gone and is not yet excluded.
      - alert: OmegaSuspect
        expr: >-
          sgwmon_suspect == 1
          unless on (instance, baseline) (sgwmon_check_failing == 1 or sgwmon_alert_firing{kind="broadband"})
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.baseline }}: Omega is suspect until the run is repaired"
          runbook: docs/runbook.md#omega-suspect

      - alert: StrainRefused
        expr: sgwmon_refusing == 1
        for: 1m
        labels:
          severity: page
        annotations:
          summary: "Every block from {{ $labels.detector }} is refused"
          runbook: docs/runbook.md#strain-refused

      # An outage has paged already, as StrainStale. This is loss that goes on while strain arrives.
      - alert: StrainMissing
        expr: >-
          sgwmon_missing_seconds - sgwmon_missing_seconds offset 15m > 300
          unless max_over_time(sgwmon_data_age_seconds[20m]) > 120 unless max_over_time(sgwmon_detector_away[20m]) == 1
        labels:
          severity: page
        annotations:
          summary: "Strain from {{ $labels.detector }} is being lost on its way"
          runbook: docs/runbook.md#strain-missing

      - alert: StrainMissing
        expr: >-
          sgwmon_missing_seconds - min_over_time(sgwmon_missing_seconds[1h]) > 60
          unless max_over_time(sgwmon_detector_away[65m]) == 1
        labels:
          severity: warning
        annotations:
          summary: "Strain from {{ $labels.detector }} was lost, and can be filled in from the archive"
          runbook: docs/runbook.md#strain-missing

      - alert: StrainExcluded
        expr: sgwmon_verdict{name="excluded"} == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The newest strain is excluded, so Omega stands still
          runbook: docs/runbook.md#strain-excluded

      - alert: StrainBehind
        expr: sgwmon_verdict{name="behind"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The strain is over ten minutes from the wall clock
          runbook: docs/runbook.md#strain-behind

      - alert: StrainStale
        expr: sgwmon_data_age_seconds > 120 unless sgwmon_refusing == 1
        labels:
          severity: page
        annotations:
          summary: 'No strain from {{ $labels.detector }} for {{ printf "%.0f" $value }} s'
          runbook: docs/runbook.md#strain-stale

      # Longer than an ordinary loss of lock. It counts changes, since a new run sets the counter back to 0.
      - alert: NoLiveData
        expr: >-
          changes(sgwmon_live_seconds_total[10m]) == 0
          unless on (instance, baseline) sgwmon_baseline_away == 1
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.baseline }} has had no live data for two hours"
          runbook: docs/runbook.md#no-live-data

      # Differences, since increase() would take the dip while a journal is replayed for a reset. A short dropout is
      # no news.
      - alert: StrainScreened
        expr: sgwmon_screened_seconds_total - sgwmon_screened_seconds_total offset 10m > 60
        labels:
          severity: warning
        annotations:
          summary: "What {{ $labels.detector }} sends cannot be strain, and is left out: {{ $labels.reason }}"
          runbook: docs/runbook.md#strain-screened

      - alert: IntervalsFailing
        expr: sgwmon_failed_intervals_total - sgwmon_failed_intervals_total offset 10m > 0
        labels:
          severity: warning
        annotations:
          summary: "A minute of {{ $labels.source }} could not be computed, and is left out"
          runbook: docs/runbook.md#intervals-failing

      - alert: WitnessMissing
        expr: sgwmon_witness_data_age_seconds > 600
        labels:
          severity: warning
        annotations:
          summary: "No data from the witness {{ $labels.channel }} for ten minutes"
          runbook: docs/runbook.md#witness-missing

      # Duplicates are normal: the broker redelivers after every reconnection.
      - alert: BlocksRejected
        expr: increase(sgwmon_blocks_rejected_total{reason!="duplicate"}[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Blocks are being refused: {{ $labels.reason }}"
          runbook: docs/runbook.md#blocks-rejected

      - alert: MonitorDown
        expr: up{job="sgwmon"} == 0 or absent(up{job="sgwmon"})
        for: 1m
        labels:
          severity: page
        annotations:
          summary: The monitor does not answer, so correlated noise is not being watched
          runbook: docs/runbook.md#monitor-down

      - alert: StorageFailing
        expr: sgwmon_storage_failing == 1
        for: 1m
        labels:
          severity: page
        annotations:
          summary: The monitor cannot write its state, and takes no strain
          runbook: docs/runbook.md#storage-failing

      - alert: MonitorFault
        expr: sgwmon_verdict{name="monitor_fault"} == 1 unless on (instance) sgwmon_storage_failing == 1
        for: 1m
        labels:
          severity: page
        annotations:
          summary: The monitor has a fault, and cannot check its run
          runbook: docs/runbook.md#monitor-fault

      # A first week takes about 1 GB for each baseline.
      - alert: DiskFilling
        expr: sgwmon_state_free_bytes < 2e9
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The disk of the state folder has under 2 GB free
          runbook: docs/runbook.md#disk-filling
