# `docker compose up` trains on the demo data. docs/containers.md has the rest.
name: semipfl

x-build: &build
  context: .
  dockerfile: deploy/Dockerfile
  args:
    BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    PIP_OPTIONS: ${PIP_OPTIONS:-}
    EXTRAS: ${EXTRAS:-}
    TORCH_CPU_INDEX: ${TORCH_CPU_INDEX-https://download.pytorch.org/whl/cpu}

x-service: &service
  # The images are in no registry. One that is missing is built.
  pull_policy: never
  restart: unless-stopped
  stop_grace_period: 30s
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  logging:
    driver: json-file
    options: {max-size: 10m}

services:
  database:
    <<: *service
    image: localhost/semipfl-database
    build: {<<: *build, target: database}
    volumes:
      - database:/var/lib/semipfl
      - password:/srv/password
    networks: [storage]
    healthcheck:
      test: [CMD, pg_isready, --quiet]
      interval: 5s
      start_period: 2m

  coordinator:
    <<: *service
    image: localhost/semipfl-coordinator
    build: {<<: *build, target: coordinator}
    command: >-
      python -m semipfl_cli.containers coordinator
      --share-invite /srv/invite/invite --admin 0.0.0.0:8080
    environment:
      PGPASSFILE: /srv/password/pgpass
      SEMIPFL_DB: postgresql://semipfl@database/semipfl
      SEMIPFL_ADVERTISE: ${ADVERTISE:-localhost}:${DEVICE_PORT:-50051}
      DASHBOARD_URL: http://localhost:${DASHBOARD_PORT:-8080}
    ports:
      - 127.0.0.1:${DASHBOARD_PORT:-8080}:8080
      - ${DEVICE_INTERFACE:-127.0.0.1}:${DEVICE_PORT:-50051}:50051
    volumes:
      - coordinator:/var/lib/semipfl
      - password:/srv/password:ro
      - invite:/srv/invite
    networks: [devices, storage]
    depends_on:
      database: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -m, semipfl_cli.containers.ready]
      interval: 5s
      start_period: 10m

  client:
    <<: *service
    image: localhost/semipfl-client
    build: {<<: *build, target: client}
    command: python -m semipfl_cli.containers client --devices /var/lib/semipfl
    environment:
      SEMIPFL_INVITE: /srv/invite/invite
      # Seconds between rounds. Unset, a device does a round only when something has changed.
      SEMIPFL_PAUSE:
      SEMIPFL_SERVER: coordinator:50051
      # Becomes a link to the state of whichever device this container claims.
      SEMIPFL_STATE: /tmp/state
    volumes:
      - devices:/var/lib/semipfl
      - invite:/srv/invite:ro
    networks: [devices]
    deploy: {replicas: 3}
    depends_on:
      coordinator: {condition: service_healthy}
    healthcheck:
      test: [CMD, test, -s, /tmp/state/model.spfl]
      interval: 5s
      start_period: 5m

networks:
  devices: {}
  storage: {internal: true}

volumes:
  coordinator: {}
  database: {}
  devices: {}
  invite: {}
  password: {}
