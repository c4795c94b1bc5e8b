# Alerts for the nodes of a job called rafaga.

groups:
  - name: rafaga
    rules:
      - alert: RafagaDown
        expr: up{job="rafaga"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the token"

      - alert: RafagaUpstreamDown
        expr: rafaga_upstream_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has marked {{ $labels.upstream }} as down"

      - alert: RafagaBackendErrors
        expr: rate(rafaga_backend_errors_total[5m]) / rate(rafaga_backend_requests_total[5m]) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of backend requests from {{ $labels.instance }} fail"

      - alert: RafagaShedding
        expr: rate(rafaga_shed_total[1m]) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sheds requests, since too many wait for the backend"

      - alert: RafagaFleetCutOff
        expr: rafaga_fleet_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} can't read or write its fleet's log"

      - alert: RafagaFleetNodeSilent
        expr: rafaga_fleet_silent_nodes > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} may be missing the purges of a node that crashed or is cut off"

      - alert: RafagaPurgesUndelivered
        expr: rafaga_fleet_undelivered > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds purges that its fleet has not been told of"
