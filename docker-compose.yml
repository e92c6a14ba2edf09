# docker compose up --build --scale robot=12, then open http://127.0.0.1:8080
# No service restarts by itself, since that would hide the crashes that you inject.

x-nashfleet: &nashfleet
  build:
    context: .
    args:
      PYTHON_IMAGE: ${NASHFLEET_PYTHON_IMAGE:-python:3.12-slim}
  init: true
  environment:
    NASHFLEET_BROKER: mqtt://mosquitto:1883
  depends_on:
    mosquitto:
      condition: service_healthy

services:
  mosquitto:
    image: ${NASHFLEET_MOSQUITTO_IMAGE:-eclipse-mosquitto:2}
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - store:/mosquitto/data
    ports:
      - 127.0.0.1:${NASHFLEET_BROKER_PORT:-1883}:1883
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -t, health, -n]
      interval: 2s
      timeout: 2s
      retries: 15

  world:
    <<: *nashfleet
    command: [world, colony, --set, duration=inf]

  # Each replica makes its own id.
  robot:
    <<: *nashfleet
    command: [agent]
    scale: 6

  view:
    <<: *nashfleet
    command: [view, --buttons, --host, 0.0.0.0, --port, "8080"]
    ports:
      - 127.0.0.1:${NASHFLEET_PAGE_PORT:-8080}:8080

# The broker's retained messages. `docker compose down --volumes` deletes them.
volumes:
  store:
