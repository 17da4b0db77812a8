ARG BUILDER=golang:1.26

# The builder runs on the build machine's own platform, and Go cross-compiles.
FROM --platform=$BUILDPLATFORM $BUILDER AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY cmd cmd
COPY envoy envoy
COPY exchange exchange
COPY extauthz extauthz
COPY policy policy
ARG TARGETOS TARGETARCH
ARG VERSION=dev
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/txngate ./cmd/txngate

FROM scratch
ARG VERSION=dev
LABEL org.opencontainers.image.title=txngate org.opencontainers.image.version=$VERSION
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/txngate /txngate
USER 65532:65532
ENTRYPOINT ["/txngate"]
