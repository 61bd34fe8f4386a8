# Prometheus alert rules for "kalmesh run" or an observer, and a bridge, scraped under the job "kalmesh".
# The times suit periods of up to a minute. docs/guides/operating.md says what to do about each alert.
groups:
  - name: kalmesh
    rules:
      - alert: KalmeshDown
        expr: up{job="kalmesh"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: KalmeshEstimatesStopped
        expr: kalmesh_observer_tick_age_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: "There has been no estimate for {{ $value | humanizeDuration }}"

      - alert: KalmeshBrokerLost
        expr: kalmesh_bridge_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The MQTT broker cannot be reached, so no readings come"

      - alert: KalmeshNodeDown
        expr: kalmesh_observer_node_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The node {{ $labels.node }} publishes nothing"

      - alert: KalmeshEstimateNotOK
        expr: kalmesh_observer_central_ok == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The estimate has not been ok for 30 minutes"

      - alert: KalmeshSensorFaulty
        expr: kalmesh_observer_sensor_faulty == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The sensor {{ $labels.node }} is faulty: {{ $labels.kind }}"

      # Devices that report only changes may be quiet for an hour. One that has never reported has a rate, but no age.
      - alert: KalmeshSensorSilent
        expr: kalmesh_observer_reading_age_seconds > 3600 or (kalmesh_observer_reading_rate unless kalmesh_observer_reading_age_seconds)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The device of {{ $labels.node }} sends no readings"

      - alert: KalmeshHistoryLost
        expr: increase(kalmesh_history_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "History is being lost: the disk is full or too slow"
