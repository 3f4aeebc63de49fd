# Example alert rules for Prometheus. They expect the dashboard's /metrics under the job name "meteord".
groups:
  - name: meteord
    rules:
      - alert: MeteordDashboardDown
        expr: up{job="meteord"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The dashboard at {{ $labels.instance }} does not answer, so its cameras are unwatched"}

      - alert: MeteordProcessDown
        expr: meteord_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }}: {{ $labels.process }} is down"}

      # The alarm brings its own severity. The rule above covers the ones left out here.
      - alert: MeteordAlarm
        expr: meteord_alarm{alarm!~"acquisition_down|detection_down|station_stopped"} == 1
        for: 2m
        annotations: {summary: "{{ $labels.station }}: {{ $labels.alarm }}; see docs/alarms.md"}

      - alert: MeteordLosingFrames
        expr: sum by (station, process, cause) (increase(meteord_frames_lost_total[10m])) > 100
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: frames are being lost ({{ $labels.cause }})"}

      - alert: MeteordNotRecording
        expr: sum by (station, cause) (increase(meteord_frames_not_recorded_total[10m])) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.station }}: frames go unrecorded ({{ $labels.cause }})"}

      - alert: MeteordSearchBehind
        expr: meteord_lag_seconds > 5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: the search is {{ $value | humanizeDuration }} behind"}

      - alert: MeteordDiskLow
        expr: min by (station) (meteord_free_disk_bytes) < 10e9
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.station }}: {{ $value | humanize }}B of disk is left"}
