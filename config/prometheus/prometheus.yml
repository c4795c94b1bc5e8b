# Scrapes the nodes of docker-compose.yml.

global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: rafaga
    authorization:
      credentials_file: /prometheus/rafaga-token
    static_configs:
      - targets: ["rafaga:9090"]
    # By DNS, so that a fleet that was never started does not count as down.
    dns_sd_configs:
      - names: [fleet]
        type: A
        port: 9090
