# Rules for Prometheus. They expect a scrape job named imsedge.
groups:
  - name: imsedge
    rules:
      - alert: ImsedgeDown
        expr: up{job="imsedge"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: ImsedgeNotReady
        expr: imsedge_problem{effect!="warning",reason!~"standby|draining|stopping"} == 1
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "New work is refused for {{ $labels.reason }}; /health has the details"}
      - alert: ImsedgeImpaired
        # The other warnings have alerts of their own.
        expr: imsedge_problem{effect="warning",reason!~"overloaded|hop_failing|policy_server_down|gateway_down"} == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The node serves on in spite of {{ $labels.reason }}; /health has the details"}
      - alert: ImsedgeLinkDown
        expr: imsedge_link_up == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The link of {{ $labels.interface }} is down"}
      - alert: ImsedgeEmergencyCallsFail
        expr: >
          increase(imsedge_causes_total{
            cause=~"emergency_(failed|unserved|callers_full)|no_emergency_peer"}[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Emergency calls have failed with {{ $labels.cause }}"}
      - alert: ImsedgeCallsFail
        expr: >
          sum by (instance) (rate(imsedge_results_total{method="INVITE",status=~"408|5.."}[5m]))
          / (sum by (instance) (rate(imsedge_results_total{method="INVITE"}[5m])) > 0.1) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $value | humanizePercentage }} of calls fail in the network"}
      - alert: ImsedgeRegistrationsFall
        expr: imsedge_registrations < 0.8 * (imsedge_registrations offset 15m > 100) and imsedge_draining == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "A fifth of the phones have gone within 15 minutes"}
      - alert: ImsedgeHopDown
        expr: imsedge_hop_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The next hop {{ $labels.address }} fails its health checks"}
      - alert: ImsedgePolicyServerDown
        expr: imsedge_qos_server_up == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.protocol }} server {{ $labels.address }} is down"}
      - alert: ImsedgeGatewayDown
        expr: imsedge_gateway_up == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The media gateway {{ $labels.address }} is down"}
      - alert: ImsedgePoolNearlyFull
        expr: imsedge_pool_used / imsedge_pool_limit > 0.85
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The limit on {{ $labels.pool }} is nearly reached"}
      - alert: ImsedgeWorkerBusy
        expr: rate(imsedge_worker_busy_seconds_total[5m]) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Worker {{ $labels.worker }} is busy over 80% of the time"}
      - alert: ImsedgeControlThreadBusy
        expr: rate(imsedge_control_busy_seconds_total[5m]) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The control thread is busy over 80% of the time"}
      - alert: ImsedgePacketsMissed
        expr: rate(imsedge_link_missed_packets_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The device of {{ $labels.interface }} drops packets"}
      - alert: ImsedgeSheds
        expr: rate(imsedge_causes_total{cause=~"overloaded|overload_dropped"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "New work is being refused, as the node is overloaded"}
      - alert: ImsedgeStoreFailing
        expr: imsedge_store_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Registrations are not being saved; 'imsedge ctl status' says why"}
      - alert: ImsedgeReloadFailed
        expr: imsedge_reload_failed == 1
        labels: {severity: warning}
        annotations: {summary: "The configuration file is not the one in force; the log says why"}
      - alert: ImsedgeCertificateExpires
        expr: imsedge_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "The certificate of {{ $labels.interface }} ends within 14 days"}
