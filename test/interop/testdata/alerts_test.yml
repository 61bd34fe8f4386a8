# For promtool test rules: each alert is quiet at one time, and fires at a later one.
rule_files: [../../../examples/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="kalmesh",instance="pi:8080"}', values: 1x10 0x200}
      - {series: 'kalmesh_observer_tick_age_seconds', values: 1x10 60+60x200}
      - {series: 'kalmesh_bridge_connected', values: 1x10 0x200}
      - {series: 'kalmesh_observer_node_up{node="hall"}', values: 1x10 0x200}
      - {series: 'kalmesh_observer_central_ok', values: 0x10 1x5 0x200}
      - {series: 'kalmesh_observer_sensor_faulty{node="hall",kind="stuck"}', values: 0x10 1x200}
      - {series: 'kalmesh_history_dropped_total', values: 5x10 6+1x200}
      - {series: 'kalmesh_observer_reading_age_seconds{node="hall"}', values: 0+60x200}
      - {series: 'kalmesh_observer_reading_rate{node="hall"}', values: 0x200}
      - {series: 'kalmesh_observer_reading_rate{node="shed"}', values: 0x200}
      - {series: 'kalmesh_observer_reading_age_seconds{node="attic"}', values: 30x200}
      - {series: 'kalmesh_observer_reading_rate{node="attic"}', values: 1x200}
    alert_rule_test:
      - {alertname: KalmeshDown, eval_time: 11m}
      - alertname: KalmeshDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical, job: kalmesh, instance: "pi:8080"}
            exp_annotations: {summary: "pi:8080 does not answer"}
      - {alertname: KalmeshEstimatesStopped, eval_time: 14m}
      - alertname: KalmeshEstimatesStopped
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "There has been no estimate for 6m 0s"}
      - {alertname: KalmeshBrokerLost, eval_time: 11m}
      - alertname: KalmeshBrokerLost
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The MQTT broker cannot be reached, so no readings come"}
      - {alertname: KalmeshNodeDown, eval_time: 14m}
      - alertname: KalmeshNodeDown
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, node: hall}
            exp_annotations: {summary: "The node hall publishes nothing"}
      - {alertname: KalmeshEstimateNotOK, eval_time: 40m}
      - alertname: KalmeshEstimateNotOK
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The estimate has not been ok for 30 minutes"}
      - {alertname: KalmeshSensorFaulty, eval_time: 19m}
      - alertname: KalmeshSensorFaulty
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, node: hall, kind: stuck}
            exp_annotations: {summary: "The sensor hall is faulty: stuck"}
      - {alertname: KalmeshHistoryLost, eval_time: 10m}
      - alertname: KalmeshHistoryLost
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "History is being lost: the disk is full or too slow"}
      - {alertname: KalmeshSensorSilent, eval_time: 55m}
      - alertname: KalmeshSensorSilent
        eval_time: 125m
        exp_alerts:
          - exp_labels: {severity: warning, node: hall}
            exp_annotations: {summary: "The device of hall sends no readings"}
          - exp_labels: {severity: warning, node: shed}
            exp_annotations: {summary: "The device of shed sends no readings"}
