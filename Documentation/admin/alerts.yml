# Example alert rules for the output of lio-pr metrics.
groups:
  - name: lio-pr
    rules:
      - alert: LioPrModuleMissing
        expr: lio_pr_module_loaded == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not enforce its saved reservations"
      - alert: LioPrUnitUnwell
        expr: lio_pr_health{state!="ok"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} is {{ $labels.state }}: run lio-pr check"
      - alert: LioPrFenceStuck
        expr: lio_pr_fence_waiting_seconds > 10
        labels: {severity: critical}
        annotations:
          summary: "A fence on {{ $labels.unit }} is waiting for the disk"
      - alert: LioPrSavesFailing
        expr: lio_pr_saves_failing == 1 or increase(lio_pr_failed_saves_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} cannot save its state: run lio-pr check"
      - alert: LioPrReservationNotPersistent
        expr: lio_pr_reserved == 1 and lio_pr_persistent == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A restart would open {{ $labels.unit }} to fenced hosts"
      - alert: LioPrMemoryShort
        expr: lio_pr_memory_used_bytes > 0.9 * lio_pr_memory_limit_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Registrations and sessions on {{ $labels.instance }} are near the memory limit"
      - alert: LioPrClusterUnsafe
        expr: lio_pr_cluster_quorate == 0 or lio_pr_cluster_fencing == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The cluster of {{ $labels.instance }} has no quorum or no fencing"
      - alert: LioPrRedundancyLost
        expr: >-
          lio_pr_cluster_unit_servers{condition="serving"} < 2 and ignoring(condition)
          sum without(condition) (lio_pr_cluster_unit_servers) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Fewer than two servers serve {{ $labels.unit }}: run lio-pr cluster status"
      - alert: LioPrNoServer
        expr: >-
          lio_pr_cluster_unit_servers{condition="serving"} == 0 and ignoring(condition)
          sum without(condition) (lio_pr_cluster_unit_servers{condition!="not-exporting"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No server serves {{ $labels.unit }}: run lio-pr cluster status"
      - alert: LioPrHostHeld
        expr: lio_pr_cluster_host_held_seconds > 10 or lio_pr_cluster_stuck_write_seconds > 10
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.host }} waits for a write to {{ $labels.unit }} that is stuck in {{ $labels.server }}"
      - alert: LioPrStateDeviceUnusable
        expr: lio_pr_state_device_usable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its state device: run lio-pr cluster status"
      - alert: LioPrStateDeviceNearlyFull
        expr: lio_pr_state_device_used_bytes > 0.85 * lio_pr_state_device_capacity_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The state device of {{ $labels.instance }} is nearly full: enlarge it"
      - alert: LioPrStateDeviceDirectoryNearlyFull
        expr: lio_pr_state_device_directory_used_bytes > 0.85 * lio_pr_state_device_directory_capacity_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The state device of {{ $labels.instance }} can list few more units: see lio-pr unused"
      - alert: LioPrCriticalFinding
        expr: lio_pr_finding{severity="critical"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} {{ $labels.unit }} has the finding {{ $labels.code }}: run lio-pr check"
      - alert: LioPrWarningFinding
        expr: lio_pr_finding{severity="warning"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} {{ $labels.unit }} has the finding {{ $labels.code }}: run lio-pr check"
      - alert: LioPrNotChecked
        expr: lio_pr_checked == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The metrics of {{ $labels.instance }} have no findings: run lio-pr metrics as root"
      - alert: LioPrMetricsStale
        expr: time() - lio_pr_metrics_timestamp_seconds > 600
        labels: {severity: critical}
        annotations:
          summary: "The metrics file of {{ $labels.instance }} is no longer updated, so the other alerts are blind"
      - alert: LioPrMetricsMissing
        expr: max_over_time(lio_pr_metrics_timestamp_seconds[1d]) unless lio_pr_metrics_timestamp_seconds
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} no longer reports the metrics of lio-pr"
