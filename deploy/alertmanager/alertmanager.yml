route:
  receiver: on-call
  group_by: [alertname, baseline]
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - matchers: [severity="warning"]
      receiver: daytime

# Until a receiver has an integration, its alerts show only in Alertmanager's own page.
receivers:
  - name: on-call
    # webhook_configs:
    #   - url: https://pager.example.org/hook
  - name: daytime
