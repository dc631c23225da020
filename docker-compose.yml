# PostgreSQL, MLflow and a Ray cluster. docs/clusters.md says how to use them.
name: har

x-har: &har
  build: .
  init: true
  restart: unless-stopped

x-password: &password ${POSTGRES_PASSWORD:?set it in .env, as docs/clusters.md shows}

x-ray-environment: &ray-environment
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it in .env, as docs/clusters.md shows}
  RAY_USAGE_STATS_ENABLED: "0"
  # Ray still reports that its statistics are off. This keeps that inside the container.
  RAY_USAGE_STATS_REPORT_URL: http://127.0.0.1:9/

x-patience: &patience
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: har
      POSTGRES_PASSWORD: *password
      POSTGRES_DB: mlflow
    configs:
      - { source: databases, target: /docker-entrypoint-initdb.d/databases.sql }
    volumes:
      - postgres:/var/lib/postgresql/data
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    healthcheck:
      <<: *patience
      # Over TCP, which it opens only once its databases are made.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=har, --dbname=mlflow]

  mlflow:
    <<: *har
    command:
      - mlflow
      - server
      - --workers=2
      # These replace MLflow's own list, which would refuse the name of this service.
      - --allowed-hosts=mlflow:5000,localhost:*,127.0.0.1:*
    environment:
      MLFLOW_HOST: 0.0.0.0
      MLFLOW_PORT: "5000"
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg://har@postgres/mlflow
      MLFLOW_ARTIFACTS_DESTINATION: /artifacts
      PGPASSWORD: *password
      MLFLOW_DISABLE_TELEMETRY: "true"
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
      # These two would fetch lists of language models from the internet.
      MLFLOW_ENABLE_AI_GATEWAY: "false"
      MLFLOW_MODEL_CATALOG_URI: ""
    volumes:
      - artifacts:/artifacts
    ports:
      - 127.0.0.1:${MLFLOW_PORT:-5000}:5000
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *patience
      # /health answers even while the API refuses, so this asks the API, by the name that har uses.
      test:
        - CMD
        - python
        - -c
        - |
          import os
          from urllib.request import Request, urlopen
          api = f"http://127.0.0.1:{os.environ['MLFLOW_PORT']}/api/2.0/mlflow"
          urlopen(Request(f"{api}/experiments/search?max_results=1", None, {"Host": "mlflow:5000"}))

  ray-head:
    <<: *har
    command: ray start --head --port=6379 --num-cpus=0 --include-dashboard=false --block
    shm_size: 2gb
    environment:
      <<: *ray-environment
      RAY_ADDRESS: ray-head:6379
      HAR_HOME: /workspace
      HAR_DATA_DIR: /data
      HAR_OPTUNA_URL: postgresql://har@postgres/optuna
      PGPASSWORD: *password
      MLFLOW_TRACKING_URI: http://mlflow:5000
    volumes:
      - workspace:/workspace
      - data:/data
    depends_on:
      mlflow: { condition: service_healthy }
    healthcheck: &ray-health
      <<: *patience
      test: [CMD, ray, health-check, "--address=ray-head:6379"]

  ray-worker:
    <<: *har
    command: ray start --address=ray-head:6379 --num-cpus=${WORKER_CPUS:-1} --block
    shm_size: 2gb
    environment: *ray-environment
    depends_on:
      ray-head: { condition: service_healthy }
    healthcheck: *ray-health

configs:
  databases:
    # Optuna and MLflow cannot share one, since each keeps its own alembic_version table.
    content: CREATE DATABASE optuna;

volumes:
  postgres:
  artifacts:
  workspace:
  data:
