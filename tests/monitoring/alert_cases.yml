# For `promtool test rules`. Samples are a minute apart; a check without exp_alerts expects silence.
rule_files: [../../config/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: a quick handover is quiet, and a partition left behind is not
    interval: 1m
    input_series:
      - {series: 'aftercast_partitions{job="aftercast",instance="a"}', values: 6x20}
      - {series: 'aftercast_partitions{job="aftercast",instance="b"}', values: 6x4 stale}
      - {series: 'aftercast_partitions_owned{job="aftercast",instance="a"}', values: 3x6 6x3 5x9}
      - {series: 'aftercast_partitions_owned{job="aftercast",instance="b"}', values: 3x4 stale}
    alert_rule_test:
      - {alertname: AftercastPartitionUnowned, eval_time: 4m}
      - {alertname: AftercastPartitionUnowned, eval_time: 6m}
      - {alertname: AftercastPartitionUnowned, eval_time: 10m}
      - alertname: AftercastPartitionUnowned
        eval_time: 13m
        exp_alerts: &unowned
          - exp_labels: {job: aftercast, severity: critical}
            exp_annotations: {summary: "A partition has no worker, so its series get no forecasts."}

  - name: every worker goes down, and stays down
    interval: 1m
    input_series:
      - {series: 'aftercast_partitions{job="aftercast",instance="a"}', values: 1x4 stale}
      - {series: 'aftercast_partitions_owned{job="aftercast",instance="a"}', values: 1x4 stale}
    alert_rule_test:
      - {alertname: AftercastPartitionUnowned, eval_time: 6m}
      - {alertname: AftercastPartitionUnowned, eval_time: 7m, exp_alerts: *unowned}
      - {alertname: AftercastPartitionUnowned, eval_time: 3h, exp_alerts: *unowned}

  - name: no worker ever starts
    interval: 1m
    alert_rule_test:
      - {alertname: AftercastPartitionUnowned, eval_time: 2m, exp_alerts: *unowned}

  - name: lag counts across a handover, and a burst does not count
    interval: 1m
    input_series:
      - {series: 'aftercast_lag_seconds{job="aftercast",instance="a",partition="0"}', values: 90x2 stale}
      - {series: 'aftercast_lag_seconds{job="aftercast",instance="b",partition="0"}', values: _x3 90x3 0}
      - {series: 'aftercast_lag_seconds{job="aftercast",instance="b",partition="1"}', values: 0 300x2 0x3}
      - {series: 'aftercast_lag_seconds{job="aftercast",instance="b",partition="2"}', values: 59x7}
    alert_rule_test:
      - {alertname: AftercastLagging, eval_time: 3m}
      - alertname: AftercastLagging
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: aftercast, partition: "0", severity: warning}
            exp_annotations: {summary: Partition 0 is 1m 30s behind its input.}
      - {alertname: AftercastLagging, eval_time: 7m}

  - name: losses and damage in a running worker, then before a new worker's first scrape
    interval: 1m
    input_series:
      - {series: 'aftercast_lost_total{job="aftercast",instance="a"}', values: 0x19 7x50}
      - {series: 'aftercast_lost_total{job="aftercast",instance="b"}', values: _x45 3x25}
      - {series: 'aftercast_damaged_snapshots_total{job="aftercast",instance="a"}', values: 0x19 1x50}
      - {series: 'aftercast_damaged_snapshots_total{job="aftercast",instance="b"}', values: _x45 1x25}
    alert_rule_test:
      - {alertname: AftercastEntriesLost, eval_time: 5m}
      - alertname: AftercastEntriesLost
        eval_time: 20m
        exp_alerts: &lost
          - exp_labels: {job: aftercast, severity: critical}
            exp_annotations: {summary: Entries were deleted from the input before they were processed.}
      - {alertname: AftercastEntriesLost, eval_time: 40m}
      - {alertname: AftercastEntriesLost, eval_time: 46m, exp_alerts: *lost}
      - {alertname: AftercastEntriesLost, eval_time: 65m}
      - {alertname: AftercastSnapshotsDamaged, eval_time: 5m}
      - alertname: AftercastSnapshotsDamaged
        eval_time: 20m
        exp_alerts: &damaged
          - exp_labels: {job: aftercast, severity: warning}
            exp_annotations: {summary: "Stored state was damaged, and those series started again."}
      - {alertname: AftercastSnapshotsDamaged, eval_time: 40m}
      - {alertname: AftercastSnapshotsDamaged, eval_time: 46m, exp_alerts: *damaged}

  - name: rejections are a share of all workers' entries, by reason
    interval: 1m
    input_series:
      - {series: 'aftercast_observations_total{job="aftercast",instance="a"}', values: 0+800x20}
      - {series: 'aftercast_observations_total{job="aftercast",instance="b"}', values: 0+95x20}
      - {series: 'aftercast_rejected_total{job="aftercast",instance="a",reason="late"}', values: 0+100x20}
      - {series: 'aftercast_rejected_total{job="aftercast",instance="b",reason="future"}', values: 0+5x20}
    alert_rule_test:
      - {alertname: AftercastRejecting, eval_time: 4m}
      - alertname: AftercastRejecting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: aftercast, reason: late, severity: warning}
            exp_annotations: {summary: 10% of entries are rejected as late.}

  - name: an idle input is quiet, and one burst that is wholly rejected is not
    interval: 1m
    input_series:
      - {series: 'aftercast_observations_total{job="aftercast",instance="a"}', values: 0x40}
      - {series: 'aftercast_rejected_total{job="aftercast",instance="a",reason="late"}', values: 0x19 50x20}
    alert_rule_test:
      - {alertname: AftercastRejecting, eval_time: 19m}
      - alertname: AftercastRejecting
        eval_time: 26m
        exp_alerts:
          - exp_labels: {job: aftercast, reason: late, severity: warning}
            exp_annotations: {summary: 100% of entries are rejected as late.}
      - {alertname: AftercastRejecting, eval_time: 40m}

  - name: series over tolerance are counted over all workers
    interval: 1m
    input_series:
      - {series: 'aftercast_fleet_over_tolerance{job="aftercast",instance="a"}', values: 0x9 2x9 0}
      - {series: 'aftercast_fleet_over_tolerance{job="aftercast",instance="b"}', values: 0x9 1x9 0}
    alert_rule_test:
      - {alertname: AftercastOverTolerance, eval_time: 9m}
      - alertname: AftercastOverTolerance
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: aftercast, severity: warning}
            exp_annotations: {summary: The recent error of 3 series is over tolerance. The alerts stream names them.}
      - {alertname: AftercastOverTolerance, eval_time: 20m}

  - name: coverage is judged against the level, given enough intervals
    interval: 1m
    input_series:
      - {series: 'aftercast_lowest_level_ratio{job="poor"}', values: 0.95x60}
      - {series: 'aftercast_intervals_total{job="poor"}', values: 0+100x60}
      - {series: 'aftercast_intervals_covered_total{job="poor"}', values: 0+78x60}
      - {series: 'aftercast_lowest_level_ratio{job="narrow"}', values: 0.8x60}
      - {series: 'aftercast_intervals_total{job="narrow"}', values: 0+100x60}
      - {series: 'aftercast_intervals_covered_total{job="narrow"}', values: 0+78x60}
      - {series: 'aftercast_lowest_level_ratio{job="sparse"}', values: 0.95x60}
      - {series: 'aftercast_intervals_total{job="sparse"}', values: 0+2x60}
      - {series: 'aftercast_intervals_covered_total{job="sparse"}', values: 0+1x60}
    alert_rule_test:
      - {alertname: AftercastPoorCoverage, eval_time: 10m}
      - alertname: AftercastPoorCoverage
        eval_time: 60m
        exp_alerts:
          - exp_labels: {job: poor, severity: warning}
            exp_annotations: {summary: Only 78% of the last hour's observations fell inside their interval.}

  - name: one worker starts slowly and reconnects once, the other never settles
    interval: 1m
    input_series:
      - {series: 'aftercast_ready{job="aftercast",instance="a"}', values: 0x3 1x7}
      - {series: 'aftercast_ready{job="aftercast",instance="b"}', values: 0x10}
      - {series: 'aftercast_reconnects_total{job="aftercast",instance="a"}', values: 0x3 1x7}
      - {series: 'aftercast_reconnects_total{job="aftercast",instance="b"}', values: 0+1x10}
    alert_rule_test:
      - {alertname: AftercastWorkerNotReady, eval_time: 3m}
      - alertname: AftercastWorkerNotReady
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: aftercast, instance: b, severity: warning}
            exp_annotations: {summary: Worker b cannot serve. Its /readyz gives the reason.}
      - {alertname: AftercastReconnecting, eval_time: 3m}
      - alertname: AftercastReconnecting
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: aftercast, instance: b, severity: warning}
            exp_annotations: {summary: Worker b keeps losing its connection to Redis.}

  - name: an episode fires while it is open, and one between two scrapes fires too
    interval: 1m
    input_series:
      - {series: 'aftercast_series_anomalous{job="aftercast",series="slow"}', values: 0x2 1x2 0x20}
      - {series: 'aftercast_series_anomalous{job="aftercast",series="fast"}', values: 0x30}
      - {series: 'aftercast_series_last_observation_timestamp_seconds{job="aftercast",series="fast"}', values: 0+60x30}
      - {series: 'aftercast_series_anomaly_timestamp_seconds{job="aftercast",series="fast"}', values: _x10 570x20}
    alert_rule_test:
      - {alertname: AftercastAnomaly, eval_time: 2m}
      - alertname: AftercastAnomaly
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: aftercast, series: slow, severity: warning}
            exp_annotations: {summary: slow has left its usual behaviour.}
      - {alertname: AftercastAnomaly, eval_time: 7m}
      - alertname: AftercastAnomaly
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: aftercast, series: fast, severity: warning}
            exp_annotations: {summary: fast has left its usual behaviour.}
      - {alertname: AftercastAnomaly, eval_time: 15m}

  - name: a limit's warning gives the time that is left, if any is
    interval: 1m
    input_series:
      - {series: 'aftercast_series_limit_warning{job="aftercast",series="disk"}', values: 0x4 1x30}
      - {series: 'aftercast_series_limit_crossing_timestamp_seconds{job="aftercast",series="disk"}', values: 1200x35}
    alert_rule_test:
      - {alertname: AftercastLimitAhead, eval_time: 4m}
      - alertname: AftercastLimitAhead
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: aftercast, series: disk, severity: warning}
            exp_annotations: {summary: disk is expected to reach its limit in 15m 0s.}
      - alertname: AftercastLimitAhead
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: aftercast, series: disk, severity: warning}
            exp_annotations: {summary: disk is expected to reach its limit.}

  - name: a series is silent once it is overdue, and not while it is closed
    interval: 1m
    input_series:
      - {series: 'aftercast_series_next_due_timestamp_seconds{job="aftercast",series="cpu"}', values: 60x70}
      - {series: 'aftercast_series_next_due_timestamp_seconds{job="aftercast",series="shop"}', values: 200000x70}
      - {series: 'aftercast_series_step_seconds{job="aftercast",series="cpu"}', values: 60x70}
      - {series: 'aftercast_series_step_seconds{job="aftercast",series="shop"}', values: 60x70}
      - {series: 'aftercast_series_last_observation_timestamp_seconds{job="aftercast",series="shop"}', values: 0x70}
      - {series: 'aftercast_series_last_observation_timestamp_seconds{job="aftercast",series="untimed"}', values: 0x70}
    alert_rule_test:
      - {alertname: AftercastSeriesSilent, eval_time: 9m}
      - alertname: AftercastSeriesSilent
        eval_time: 11m
        exp_alerts:
          - &silent
            exp_labels: {job: aftercast, series: cpu, severity: warning}
            exp_annotations: {summary: cpu has stopped sending.}
      - alertname: AftercastSeriesSilent
        eval_time: 65m
        exp_alerts:
          - *silent
          - exp_labels: {job: aftercast, series: untimed, severity: warning}
            exp_annotations: {summary: untimed has stopped sending.}

  - name: a series' alert carries its labels, and goes on when another worker takes it
    interval: 1m
    input_series:
      - {series: 'aftercast_series_over_tolerance{job="aftercast",instance="a",series="x{team=\"pay\"}",team="pay"}', values: 1x2 stale}
      - {series: 'aftercast_series_over_tolerance{job="aftercast",instance="b",series="x{team=\"pay\"}",team="pay"}', values: _x3 1x3 0}
    alert_rule_test:
      - {alertname: AftercastSeriesOverTolerance, eval_time: 4m}
      - alertname: AftercastSeriesOverTolerance
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: aftercast, series: 'x{team="pay"}', team: pay, severity: info}
            exp_annotations: {summary: 'x{team="pay"} is over its tolerance.'}
      - {alertname: AftercastSeriesOverTolerance, eval_time: 7m}

  - name: a group is counted over all workers, and hides only its own series, and only past twenty
    interval: 1m
    input_series:
      - {series: 'aftercast_series_limit_warning{job="aftercast",instance="a",series="disk{n=\"1\"}"}', values: 1x4}
      - {series: 'aftercast_series_limit_warning{job="aftercast",instance="a",series="queue"}', values: 1x4}
      - {series: 'aftercast_fleet_left_out{job="aftercast",instance="a",alert_kind="limit",alert_group="disk"}', values: 0 9x2}
      - {series: 'aftercast_fleet_left_out{job="aftercast",instance="b",alert_kind="limit",alert_group="disk"}', values: 0 10 11 11}
      - {series: 'aftercast_fleet_left_out{job="aftercast",instance="b",alert_kind="silence",alert_group=""}', values: 0 0 30 30}
    alert_rule_test:
      - {alertname: AftercastManySeries, eval_time: 0m}
      - alertname: AftercastManySeries
        eval_time: 1m
        exp_alerts:
          - exp_labels: &disks {job: aftercast, alert_kind: limit, alert_group: disk, severity: warning}
            exp_annotations: {summary: 20 series of disk are expected to reach their limit.}
      - alertname: AftercastLimitAhead
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: aftercast, series: 'disk{n="1"}', severity: warning}
            exp_annotations: {summary: 'disk{n="1"} is expected to reach its limit.'}
          - &queue
            exp_labels: {job: aftercast, series: queue, severity: warning}
            exp_annotations: {summary: queue is expected to reach its limit.}
      - {alertname: AftercastLimitAhead, eval_time: 2m, exp_alerts: [*queue]}
      - alertname: AftercastManySeries
        eval_time: 2m
        exp_alerts:
          - exp_labels: *disks
            exp_annotations: {summary: 21 series of disk are expected to reach their limit.}
          - exp_labels: {job: aftercast, alert_kind: silence, severity: warning}
            exp_annotations: {summary: 30 series have stopped sending.}
