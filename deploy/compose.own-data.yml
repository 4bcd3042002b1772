# Your recordings in place of the demo's:
#   REFERENCE=./reference DEVICES=./devices \
#     docker compose -f docker-compose.yml -f deploy/compose.own-data.yml up
name: semipfl-own-data

services:
  coordinator:
    environment:
      SEMIPFL_REFERENCE: /data/reference
    volumes:
      - ${REFERENCE:?set it to a folder of labelled recordings}:/data/reference:ro

  client:
    environment:
      DEVICE_RECORDINGS: /data/devices
    volumes:
      - ${DEVICES:?set it to a folder with one subfolder for each device}:/data/devices:ro
