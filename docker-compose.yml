# docker compose up --build                        with simulated strain
# docker compose up --build --scale simulator=0    without it
name: sgwmon

x-sgwmon: &sgwmon
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  depends_on:
    mosquitto:
      condition: service_healthy

x-timing: &timing
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 20s

services:
  mosquitto:
    image: eclipse-mosquitto:2.1.2-alpine
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    healthcheck:
      <<: *timing
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -q, "1", -t, health, -n]

  monitor:
    <<: *sgwmon
    command: [serve, --host, 0.0.0.0, --port, "8000", --state-dir, /var/lib/sgwmon]
    environment:
      SGWMON_MQTT: mqtt://mosquitto:1883
      SGWMON_TOKEN: ${SGWMON_TOKEN:-}
    ports: ["127.0.0.1:8000:8000"]
    volumes:
      - monitor:/var/lib/sgwmon
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

  simulator:
    <<: *sgwmon
    command: [publish, --simulate, --mqtt, "mqtt://mosquitto:1883", --omega, "1e-6", --line, "60:0.1:wander=0.01"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -c, "import socket; socket.create_connection(('mosquitto', 1883), 3)"]

  prometheus:
    image: prom/prometheus:v3.13.4
    restart: unless-stopped
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/healthy"]

  alertmanager:
    image: prom/alertmanager:v0.34.1
    restart: unless-stopped
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9093/-/healthy"]

  grafana:
    image: grafana/grafana:13.2.3
    restart: unless-stopped
    # There is no account, and so no password: whoever reaches the port may look, and nobody may edit.
    environment:
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sgwmon.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  mosquitto:
  monitor:
  prometheus:
  alertmanager:
  grafana:
