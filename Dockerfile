# One image with kalmesh, plant, sensor and observer, and nothing else.
# It needs no BuildKit.
ARG GO_IMAGE=golang:1.26

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=
RUN CGO_ENABLED=0 go build -trimpath -buildvcs=false \
    -ldflags "-s -w -X github.com/kalmesh/kalmesh/internal/cli.version=${VERSION}" \
    -o /out/ ./cmd/...
# An empty folder, since scratch has no mkdir.
WORKDIR /empty/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ /usr/local/bin/
# A new volume at /data takes this owner, so the programs can write to it.
COPY --from=build --chown=65532:65532 /empty/ /
ENV PATH=/usr/local/bin
USER 65532:65532
CMD ["kalmesh", "--help"]
