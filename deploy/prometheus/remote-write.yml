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
  - url: http://central:8428/api/v1/write # VictoriaMetrics
    # Across a network that you do not trust, use https and:
    # basic_auth: { username: yard, password_file: /etc/prometheus/central-password }
