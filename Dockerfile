FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN go build -o /out/pgknn ./cmd/pgknn && mkdir /out/data /out/home && ln -s /var/lib/pgknn /out/home/pgknn-data

FROM debian:bookworm-slim
# pgknn loads PROJ and GEOS, and runs GDAL's programs, when it first needs them.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates tzdata libproj25 libgeos-c1v5 gdal-bin \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 65532 nonroot \
    && useradd --uid 65532 --gid 65532 --create-home --shell /usr/sbin/nologin nonroot
COPY --from=build /out/pgknn /usr/local/bin/pgknn
# A volume that is mounted here takes this owner.
COPY --from=build --chown=65532:65532 /out/data /var/lib/pgknn
VOLUME /var/lib/pgknn
# The default data directory, ./pgknn-data, is a link to that volume.
COPY --from=build --chown=65532:65532 /out/home/ /home/nonroot/
WORKDIR /home/nonroot
USER 65532:65532
# Beyond loopback, pgknn admits no client without a password.
ENV PGKNN_LISTEN=:5433
EXPOSE 5433
ENTRYPOINT ["/usr/local/bin/pgknn"]
CMD ["serve"]
