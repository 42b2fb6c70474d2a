apiVersion: 1

providers:
  - name: sgd
    folder: Generators
    type: file
    options:
      path: /var/lib/grafana/dashboards
