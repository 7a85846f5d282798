global:
  # Grafana's data source states the same interval.
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: aftercast
    # Docker's DNS answers a service's name with the address of each of its containers.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
        refresh_interval: 5s
