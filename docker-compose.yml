# Needs TAMIS_TOKEN, POSTGRES_PASSWORD and REDIS_PASSWORD, in the environment or in .env; see docs/operations.md.
name: tamis

x-tamis: &tamis
  build: .
  init: true
  restart: unless-stopped
  volumes:
    - data:/data
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

x-stores: &stores
  TAMIS_DATABASE_URL: postgresql://tamis:${POSTGRES_PASSWORD:?set it to letters and digits}@postgres:5432/tamis
  TAMIS_BROKER_URL: redis://:${REDIS_PASSWORD:?set it to letters and digits}@redis:6379/0

services:
  api:
    <<: *tamis
    command: [api, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *stores
      TAMIS_TOKEN: ${TAMIS_TOKEN:?set it to a long secret}
    ports:
      - ${TAMIS_PUBLISH:-127.0.0.1:8000}:8000
    healthcheck:
      test: [CMD, python, -m, tamis_worker.probe, api]
      interval: 15s
      timeout: 10s
      start_period: 30s

  worker:
    <<: *tamis
    command: [worker]
    environment:
      <<: *stores
      TAMIS_CORES: ${TAMIS_CORES:-2}
    # A rank takes 5 MB of /dev/shm, and Docker's 64 MB fails at 12 ranks.
    shm_size: 1gb
    stop_grace_period: 30s
    deploy:
      replicas: 1
    healthcheck:
      test: [CMD, python, -m, tamis_worker.probe, worker]
      interval: 30s
      timeout: 10s
      start_period: 30s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: tamis
      POSTGRES_DB: tamis
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to letters and digits}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tamis]
      interval: 5s
      retries: 12

  # No volume: the queue is in PostgreSQL, and Redis only wakes the workers.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it to letters and digits}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it to letters and digits}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 12

volumes:
  data:
  database:
