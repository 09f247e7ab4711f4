apiVersion: 1
providers:
  - name: sgwmon
    type: file
    options:
      path: /etc/grafana/dashboards
