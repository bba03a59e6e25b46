# A small cluster on one host. Ports are published on 127.0.0.1 only, and nothing has a default
# password. docs/clusters.md shows how to use it.
name: hyperlens

x-hyperlens: &hyperlens
  image: hyperlens
  pull_policy: never  # The head builds it.
  init: true
  environment: &token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a secret, such as the output of openssl rand -hex 32}

services:
  head:
    <<: *hyperlens
    build: {context: .., dockerfile: infra/Dockerfile}
    command: ray start --block --head --port 6379 --num-cpus 0 --dashboard-host 0.0.0.0
    shm_size: 8gb
    ports: ["127.0.0.1:8265:8265"]
    volumes: ["runs:/runs", "${DATA:-../study}:/data:ro"]

  worker:
    <<: *hyperlens
    # Left to itself, each worker would claim all of the host's CPUs.
    command: ray start --block --address head:6379 --num-cpus ${WORKER_CPUS:-2}
    shm_size: 8gb
    restart: on-failure
    depends_on: [head]
    deploy: {replicas: "${WORKERS:-2}"}

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: &password ${POSTGRES_PASSWORD:?set it to a secret}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck: {test: pg_isready --username mlflow, interval: 5s}

  mlflow:
    <<: *hyperlens
    command: >-
      mlflow server --host 0.0.0.0 --port 5000 --workers 1
      --backend-store-uri postgresql+psycopg2://mlflow@postgres/mlflow
      --artifacts-destination /artifacts --allowed-hosts mlflow:5000,localhost:5000,127.0.0.1:5000
    environment:
      <<: *token
      PGPASSWORD: *password
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["artifacts:/artifacts"]
    depends_on: {postgres: {condition: service_healthy}}

  dashboard:
    <<: *hyperlens
    profiles: [dashboard]
    command: hyperlens dashboard /runs/${STUDY:-quickstart} --host 0.0.0.0
    ports: ["127.0.0.1:8050:8050"]
    volumes: ["runs:/runs:ro"]

volumes: {runs: {}, artifacts: {}, postgres: {}}
