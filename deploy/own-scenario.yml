# Plays your own scenario and plug-ins, from a folder that any user may read:
#     export NASHFLEET_FOLDER=./examples NASHFLEET_SCENARIO=fires.toml NASHFLEET_PLUGIN=fire.py
#     docker compose -f docker-compose.yml -f deploy/own-scenario.yml up --build

x-own-files: &own-files
  working_dir: /scenario
  volumes:
    - ${NASHFLEET_FOLDER:?name the folder that holds your scenario}:/scenario:ro

services:
  # The world loads the plug-ins that the scenario names.
  world:
    <<: *own-files
    command: [world, "${NASHFLEET_SCENARIO:?name a file in that folder}", --set, duration=inf]

  # An agent runs no code that a message names, so it is told here.
  robot:
    <<: *own-files
    environment:
      NASHFLEET_PLUGIN: ${NASHFLEET_PLUGIN:-}
