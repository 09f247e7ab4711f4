"""Live strain: MQTT, frame folders and Arrakis."""
