# Builds rafaga, then an image that runs it without root.

FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --profile lto --locked --bin rafaga

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 rafaga \
    && useradd --uid 10001 --gid rafaga --no-create-home --shell /usr/sbin/nologin rafaga \
    && install -d -o rafaga -g rafaga -m 0700 /var/lib/rafaga
COPY --from=build /src/target/lto/rafaga /usr/local/bin/rafaga
# Numeric, so that Kubernetes can tell that it is not root.
USER 10001:10001
# The admin port stays on the container's loopback, since any other address needs a token.
ENV RAFAGA_LISTEN=0.0.0.0:8080
EXPOSE 8080 9090
HEALTHCHECK --interval=10s --timeout=3s --start-period=10s \
    CMD ["curl", "--fail", "--silent", "--noproxy", "*", "http://127.0.0.1:9090/healthz"]
ENTRYPOINT ["rafaga"]
CMD ["serve"]
