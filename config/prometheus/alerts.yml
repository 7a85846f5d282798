# One Prometheus job is one set of workers. Conditions on the work are taken over the whole job,
# so they carry on when a partition changes hands.
groups:
  - name: aftercast
    rules:
      # With every worker down there is nothing to sum, hence `absent`. The wait outlasts a recovery.
      - alert: AftercastPartitionUnowned
        expr: |
          sum by (job) (aftercast_partitions_owned) < max by (job) (aftercast_partitions)
          or absent(aftercast_partitions{job="aftercast"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A partition has no worker, so its series get no forecasts.

      - alert: AftercastLagging
        expr: max by (job, partition) (aftercast_lag_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Partition {{ $labels.partition }} is {{ $value | humanizeDuration }} behind its input.

      # A worker finds most losses as it starts, before its first scrape, where `increase` sees no step.
      - alert: AftercastEntriesLost
        expr: |
          sum by (job) (
            increase(aftercast_lost_total[15m]) > 0
            or (aftercast_lost_total > 0 unless aftercast_lost_total offset 15m)
          )
        labels: {severity: critical}
        annotations:
          summary: Entries were deleted from the input before they were processed.

      - alert: AftercastSnapshotsDamaged
        expr: |
          sum by (job) (
            increase(aftercast_damaged_snapshots_total[15m]) > 0
            or (aftercast_damaged_snapshots_total > 0 unless aftercast_damaged_snapshots_total offset 15m)
          )
        labels: {severity: warning}
        annotations:
          summary: Stored state was damaged, and those series started again.

      - alert: AftercastRejecting
        expr: |
          sum by (job, reason) (rate(aftercast_rejected_total[15m]))
          / on (job) group_left () (
            sum by (job) (rate(aftercast_observations_total[15m]))
            + sum by (job) (rate(aftercast_rejected_total[15m]))
          ) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanizePercentage }} of entries are rejected as {{ $labels.reason }}.'

      - alert: AftercastOverTolerance
        expr: sum by (job) (aftercast_fleet_over_tolerance) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The recent error of {{ $value }} series is over tolerance. The alerts stream names them.

      # Among fewer than 200 intervals, a shortfall of ten points can be chance.
      - alert: AftercastPoorCoverage
        expr: |
          sum by (job) (increase(aftercast_intervals_covered_total[1h]))
          / (sum by (job) (increase(aftercast_intervals_total[1h])) >= 200)
          < min by (job) (aftercast_lowest_level_ratio) - 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Only {{ $value | humanizePercentage }} of the last hour's observations fell inside their interval.

      - alert: AftercastWorkerNotReady
        expr: aftercast_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} cannot serve. Its /readyz gives the reason.

      - alert: AftercastReconnecting
        expr: increase(aftercast_reconnects_total[10m]) > 5
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} keeps losing its connection to Redis.

  # Single series. An alert carries the labels in its series' name. Each rule here reads those above it.
  - name: aftercast-series
    rules:
      # First, who is in trouble of each kind. The group of `name{a="b"}` is `name`; names without labels share one.
      # A fast series' whole episode can fall between two scrapes, so one of its last five minutes counts too.
      - record: aftercast:series_alerting
        labels: {alert_kind: anomaly}
        expr: |
          max without (instance) (label_replace(
            aftercast_series_anomalous == 1
            or aftercast_series_last_observation_timestamp_seconds - aftercast_series_anomaly_timestamp_seconds < 300,
            "alert_group", "$1", "series", "(?s)([^{]*)[{].*"
          ))

      # Its value is the time that is left.
      - record: aftercast:series_alerting
        labels: {alert_kind: limit}
        expr: |
          max without (instance) (label_replace(
            clamp_min(aftercast_series_limit_crossing_timestamp_seconds - time(), 0) and aftercast_series_limit_warning == 1
            or aftercast_series_limit_warning == 1,
            "alert_group", "$1", "series", "(?s)([^{]*)[{].*"
          ))

      - record: aftercast:series_alerting
        labels: {alert_kind: tolerance}
        expr: |
          max without (instance) (label_replace(
            aftercast_series_over_tolerance == 1,
            "alert_group", "$1", "series", "(?s)([^{]*)[{].*"
          ))

      # A series is not due while it is closed, as on a weekend. One with no step gets an hour.
      - record: aftercast:series_alerting
        labels: {alert_kind: silence}
        expr: |
          max without (instance) (label_replace(
            time() - aftercast_series_next_due_timestamp_seconds > 3 * aftercast_series_step_seconds + 300
            or (time() - aftercast_series_last_observation_timestamp_seconds > 3600 unless aftercast_series_step_seconds),
            "alert_group", "$1", "series", "(?s)([^{]*)[{].*"
          ))

      - record: aftercast:group_alerting
        expr: |
          sum by (job, alert_kind, alert_group) (
            count by (job, alert_kind, alert_group) (aftercast:series_alerting) or aftercast_fleet_left_out > 0
          )

      # Above this many, a group has one alert in place of one for each series.
      - record: aftercast:group_flooded
        expr: aftercast:group_alerting > 20

      # It also speaks for series that the workers had no room to export. AftercastOverTolerance counts tolerances.
      - alert: AftercastManySeries
        expr: |
          aftercast:group_alerting{alert_kind!="tolerance"}
          and on (job, alert_kind, alert_group) (aftercast:group_flooded or aftercast_fleet_left_out > 0)
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value }} series{{ with $labels.alert_group }} of {{ . }}{{ end }}
            {{ if eq $labels.alert_kind "anomaly" }}have left their usual behaviour
            {{- else if eq $labels.alert_kind "limit" }}are expected to reach their limit
            {{- else }}have stopped sending{{ end }}.

      - alert: AftercastAnomaly
        expr: |
          max without (alert_kind, alert_group) (
            aftercast:series_alerting{alert_kind="anomaly"} unless on (job, alert_kind, alert_group) aftercast:group_flooded
          )
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.series }} has left its usual behaviour.'

      - alert: AftercastLimitAhead
        expr: |
          max without (alert_kind, alert_group) (
            aftercast:series_alerting{alert_kind="limit"} unless on (job, alert_kind, alert_group) aftercast:group_flooded
          )
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.series }} is expected to reach its limit{{ if gt $value 1.0 }} in {{ $value | humanizeDuration }}{{ end }}.'

      - alert: AftercastSeriesSilent
        expr: |
          max without (alert_kind, alert_group) (
            aftercast:series_alerting{alert_kind="silence"} unless on (job, alert_kind, alert_group) aftercast:group_flooded
          )
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.series }} has stopped sending.'

      - alert: AftercastSeriesOverTolerance
        expr: |
          max without (alert_kind, alert_group) (
            aftercast:series_alerting{alert_kind="tolerance"} unless on (job, alert_kind, alert_group) aftercast:group_flooded
          )
        for: 5m
        labels: {severity: info}
        annotations:
          summary: '{{ $labels.series }} is over its tolerance.'
