# A cluster on one machine, with PostgreSQL as its catalog. See docs/cluster.md.
#
#   docker compose up --build --detach --wait --scale executor=3
#   docker compose exec coordinator ovate write /input/events.parquet --table events \
#       --coordinator http://coordinator:8450

x-ovate: &ovate
  image: ovate
  restart: unless-stopped
  # Every process must see inputs and segments at the same paths.
  volumes:
    - data:/data
    - ${INPUT:-.}:/input:ro

x-often: &often
  interval: 5s
  timeout: 5s
  retries: 12

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: ovate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-ovate}
    volumes:
      - catalog:/var/lib/postgresql/data
    healthcheck:
      <<: *often
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "ovate"]

  coordinator:
    <<: *ovate
    build: .
    command: ["coordinator", "--listen", "0.0.0.0:8450", "--warehouse", "/data/warehouse"]
    environment:
      OVATE_METADATA_DBTYPE: postgresql
      OVATE_METADATA_CONNECTURI: jdbc:postgresql://postgres:5432/ovate
      OVATE_METADATA_USER: ovate
      OVATE_METADATA_PASSWORD: ${POSTGRES_PASSWORD:-ovate}
      OVATE_METADATA_CREATETABLES: "true"
      OVATE_LOCAL_STORAGEDIRECTORY: /data/segments
    ports:
      - "127.0.0.1:8450:8450"
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      <<: *often
      test: ["CMD", "ovate", "jobs", "list", "--limit", "1", "--coordinator", "http://127.0.0.1:8450"]

  executor:
    <<: *ovate
    command: ["executor", "--coordinator", "http://coordinator:8450", "--listen", "0.0.0.0:8451"]
    # It would wait by itself; this has the image built first, and stops executors first.
    depends_on:
      - coordinator
    # The time that an executor has to drain.
    stop_grace_period: 10m
    healthcheck:
      <<: *often
      # The port is open only while the executor belongs to a cluster.
      test: ["CMD", "bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/8451"]

volumes:
  data:
  catalog:
