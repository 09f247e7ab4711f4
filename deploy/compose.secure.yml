# Lets the sites in, over TLS on port 8883, and leaves the simulator off:
#   BROKER_NAME=broker.example.org SECRETS=/etc/sgwmon docker compose -f docker-compose.yml -f deploy/compose.secure.yml up
# BROKER_NAME is the name in the broker's certificate. docs/deployment.md lists the files in SECRETS.
services:
  mosquitto:
    ports: ["8883:8883"]
    networks:
      default:
        aliases: ["${BROKER_NAME:?}"]
    volumes:
      - ./deploy/mosquitto/secure.conf:/mosquitto/config/mosquitto.conf:ro
      - ./deploy/mosquitto/acl:/mosquitto/config/acl:ro
      - ${SECRETS:?}/server.pem:/mosquitto/config/server.pem:ro
      - ${SECRETS:?}/server.key:/mosquitto/config/server.key:ro
      - ${SECRETS:?}/passwords:/mosquitto/config/passwords:ro
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "8883"]

  monitor:
    environment:
      SGWMON_MQTT: mqtts://${BROKER_NAME:?}:8883
      SGWMON_MQTT_CA_FILE: /run/secrets/ca.pem
      SGWMON_MQTT_USERNAME: monitor
      SGWMON_MQTT_PASSWORD_FILE: /run/secrets/monitor-password
    volumes:
      - ${SECRETS:?}/ca.pem:/run/secrets/ca.pem:ro
      - ${SECRETS:?}/monitor-password:/run/secrets/monitor-password:ro

  simulator:
    profiles: [simulator]
