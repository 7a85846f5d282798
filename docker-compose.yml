# Redis, Prometheus, Grafana (http://127.0.0.1:3000) and
#   one worker, with its live page at http://127.0.0.1:9464:  WORKER_PORT=9464 docker compose up --build
#   three that share the work:                                PARTITIONS=6 docker compose up --build --scale worker=3
# More than one partition changes the streams' names: see docs/deploy.md.
services:
  redis:
    image: redis:7.4-alpine
    # The worker's state lives in Redis, so it is kept on disk and never evicted.
    # If it refuses to start after a crash, see "Faults" in docs/deploy.md.
    command: ["redis-server", "--appendonly", "yes", "--aof-load-truncated", "no", "--maxmemory-policy", "noeviction"]
    ports:
      - "127.0.0.1:6379:6379"
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      timeout: 3s
      retries: 12
    restart: unless-stopped

  worker:
    build: .
    environment: &settings
      AFTERCAST_CONFIG: /etc/aftercast.toml
      AFTERCAST_REDIS: redis://redis:6379
      AFTERCAST_STREAMS__PARTITIONS: ${PARTITIONS:-1}
      AFTERCAST_STREAMS__TRIM_INPUT: "true"
      AFTERCAST_LOG_FORMAT: json
      # The image listens on every address, so the guard on the Host header needs this to be on.
      AFTERCAST_ALLOWED_HOSTS: '["worker"]'
    ports:
      # Without WORKER_PORT, Docker picks a port for each worker: docker compose port --index 1 worker 9464
      # A range would not do: Docker moves on to its next port whenever a container starts again.
      - "127.0.0.1:${WORKER_PORT:-}:9464"
    volumes:
      - ./config/compose.toml:/etc/aftercast.toml:ro
    depends_on:
      redis:
        condition: service_healthy
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  # Sends the queries that config/compose.toml lists to the worker.
  feeder:
    build: .
    command: ["prometheus"]
    environment: *settings
    volumes:
      - ./config/compose.toml:/etc/aftercast.toml:ro
    depends_on:
      redis:
        condition: service_healthy
    healthcheck:
      disable: true
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./config/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.1
    environment:
      # Anyone who reaches the port may look. There is no account, so there is no password to guess.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/aftercast.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ./config/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./config/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

volumes:
  redis:
  prometheus:
