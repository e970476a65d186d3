# PostGIS with the demo's tables, and pgknn before it as a gateway:
#
#   docker compose up --build
#   psql postgres://app:app@127.0.0.1:5433/demo
#
# The default passwords are public, so the ports are published on loopback only.
# To choose others, set the three variables before the first start.
services:
  postgis:
    image: postgis/postgis:15-3.3
    platform: linux/amd64 # the only one that the image is built for
    command: [postgres, -c, wal_level=logical]
    environment:
      POSTGRES_DB: demo
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-postgres}
      APP_PASSWORD: ${APP_PASSWORD:-app}
      MIRROR_PASSWORD: ${MIRROR_PASSWORD:-mirror}
      DEMO_DATA: /demo
    volumes:
      - ./docker/initdb:/docker-entrypoint-initdb.d:ro
      - ./internal/demo:/demo:ro
      - postgis:/var/lib/postgresql/data
    healthcheck:
      # By TCP, because the server that runs the init script listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 2s
      retries: 150
    restart: unless-stopped

  pgknn:
    build: .
    command:
      - serve
      - --upstream=postgres://pgknn_mirror@postgis:5432/demo
      - --mirror=cities,airports
      - --publication=pgknn
      - --monitor=:9433
    environment:
      PGPASSWORD: ${MIRROR_PASSWORD:-mirror} # the mirror's; clients bring their own
    ports:
      - 127.0.0.1:5433:5433
      - 127.0.0.1:9433:9433
    depends_on:
      postgis:
        condition: service_healthy
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

volumes:
  postgis:
