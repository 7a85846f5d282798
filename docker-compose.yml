# Redis and one worker:  docker compose up --build
# Three that share work: PARTITIONS=6 docker compose up --build --scale worker=3
# More than one partition changes the streams' names: see docs/deploy.md.
services:
  redis:
    image: redis:7.4-alpine
    # The worker's state lives in Redis, so it is kept on disk and never evicted.
    command: ["redis-server", "--appendonly", "yes", "--maxmemory-policy", "noeviction"]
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
    environment:
      AFTERCAST_REDIS: redis://redis:6379
      AFTERCAST_STREAMS__PARTITIONS: ${PARTITIONS:-1}
      AFTERCAST_STREAMS__TRIM_INPUT: "true"
      AFTERCAST_LOG_FORMAT: json
    ports:
      # Docker picks a host port for each worker: docker compose port --index 1 worker 9464
      - "127.0.0.1::9464"
    depends_on:
      redis:
        condition: service_healthy
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

volumes:
  redis:
