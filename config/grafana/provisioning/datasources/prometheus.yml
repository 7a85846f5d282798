apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    editable: false
    jsonData:
      # Prometheus' scrape interval, from which Grafana sizes $__rate_interval.
      timeInterval: 5s
      prometheusType: Prometheus
      prometheusVersion: 3.5.0
