# One site of a fleet, in place of prometheus.yml. It alerts by itself, and copies its series to a central store.
global:
  scrape_interval: 5s
  evaluation_interval: 15s
  external_labels:
    site: yard # the same as `site` in this site's sgd.toml

rule_files: [rules.yml]

scrape_configs:
  - job_name: sgd
    static_configs:
      - targets: ["sgd:8485"]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

remote_write:
  # This is sgd-vmagent.service, which has the central store's address. Prometheus could write there itself, but it
  # gives up what it has not sent when it restarts, and after about two hours.
  - url: http://127.0.0.1:8429/api/v1/write
