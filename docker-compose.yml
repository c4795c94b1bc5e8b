# rafaga before Meilisearch with sample documents, for trying it out. See docs/deployment.md.

x-token: &token ${RAFAGA_ADMIN_TOKEN:-change-me}

x-settings: &settings
  RAFAGA_CONFIG: /etc/rafaga/rafaga.toml
  RAFAGA_UPSTREAM: http://meilisearch:7700
  RAFAGA_ADMIN: 0.0.0.0:9090
  RAFAGA_ADMIN_TOKEN: *token

x-node: &node
  build: .
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Longer than limits.drain_time, so that the cache is saved too.
  stop_grace_period: 60s

x-fleet-node: &fleet-node
  <<: *node
  profiles: [fleet]
  environment:
    <<: *settings
    RAFAGA_FLEET: redis://valkey:6379
  volumes:
    - ./config/meilisearch.toml:/etc/rafaga/rafaga.toml:ro
  networks:
    default:
      # Prometheus finds the nodes by this name.
      aliases: [fleet]
  depends_on:
    documents: {condition: service_completed_successfully}
    valkey: {condition: service_healthy}

services:
  rafaga:
    <<: *node
    environment:
      <<: *settings
      RAFAGA_STATE_DIR: /var/lib/rafaga
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9090:9090"]
    volumes:
      - ./config/meilisearch.toml:/etc/rafaga/rafaga.toml:ro
      - state:/var/lib/rafaga
    depends_on:
      documents: {condition: service_completed_successfully}

  meilisearch:
    image: getmeili/meilisearch:v1.15
    environment:
      MEILI_NO_ANALYTICS: "true"
    volumes: ["index:/meili_data"]

  documents:
    image: curlimages/curl:8.14.1
    entrypoint: [sh, /sample/load.sh, "http://meilisearch:7700"]
    volumes: ["./config/compose:/sample:ro"]
    depends_on: [meilisearch]

  fleet-a:
    <<: *fleet-node
    ports: ["127.0.0.1:8081:8080", "127.0.0.1:9091:9090"]

  fleet-b:
    <<: *fleet-node
    ports: ["127.0.0.1:8082:8080", "127.0.0.1:9092:9090"]

  valkey:
    profiles: [fleet]
    image: valkey/valkey:8.1-alpine
    command: [valkey-server, --save, "", --maxmemory, 256mb, --maxmemory-policy, volatile-lru]
    healthcheck:
      test: [CMD, valkey-cli, ping]
      interval: 2s
      retries: 15

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    environment:
      TOKEN: *token
    # Prometheus takes a token from a file, and not from a variable.
    entrypoint:
      - sh
      - -c
      - >-
        printf %s "$$TOKEN" > /prometheus/rafaga-token &&
        exec prometheus --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus/data
    ports: ["127.0.0.1:9095:9090"]
    volumes: ["./config/prometheus:/etc/prometheus:ro"]

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: *token
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rafaga.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./config/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  index:
  state:
