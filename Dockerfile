FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN go build -o /out/pgknn ./cmd/pgknn && mkdir /out/data /out/home && ln -s /var/lib/pgknn /out/home/pgknn-data

# The parser is C, so the binary needs a C library. This image has little else.
FROM gcr.io/distroless/base-debian12:nonroot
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
