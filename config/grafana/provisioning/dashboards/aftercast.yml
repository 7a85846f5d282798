apiVersion: 1
providers:
  - name: aftercast
    type: file
    options:
      path: /etc/grafana/dashboards
