# Has Grafana load the dashboard from its folder.

apiVersion: 1
providers:
  - name: rafaga
    type: file
    options:
      path: /etc/grafana/dashboards
