package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/types/known/timestamppb"
)

const inFlight = 16

// An order is one request, and the answer that it must get.
type order struct {
	header, token, body string
	allowed             bool
}

// A sender reports whether an order was allowed.
type sender func(o *order) bool

var ordinaryHeaders = map[string]string{
	"content-type": "application/json", "accept": "application/json", "accept-encoding": "gzip", "user-agent": "bench/1.0",
	"x-forwarded-proto": "https", "x-forwarded-for": "203.0.113.9", "x-request-id": "5f0c1f0e-8a54-4c0e-9d53-0b6d3c1a7e42",
	"traceparent": "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-00",
}

// check returns an order as Envoy would describe it. The peer needs its headers as
// a map, so every contender gets that form, although the raw one is cheaper.
func (o *order) check() *authv3.CheckRequest {
	const host, path = "orders.shop.example", "/orders/MSFT"
	headers := map[string]string{":method": "POST", ":path": path, ":authority": host, o.header: o.token, "content-length": strconv.Itoa(len(o.body))}
	maps.Copy(headers, ordinaryHeaders)
	return &authv3.CheckRequest{Attributes: &authv3.AttributeContext{Source: caller, Destination: caller, Request: &authv3.AttributeContext_Request{
		Time: timestamppb.Now(),
		Http: &authv3.AttributeContext_HttpRequest{
			Id: "1", Method: "POST", Host: host, Path: path, Scheme: "https", Protocol: "HTTP/1.1", Headers: headers, RawBody: []byte(o.body),
		},
	}}}
}

var caller = &authv3.AttributeContext_Peer{Principal: "spiffe://shop.example/gateway", Address: &corev3.Address{Address: &corev3.Address_SocketAddress{
	SocketAddress: &corev3.SocketAddress{Address: "10.0.0.1", PortSpecifier: &corev3.SocketAddress_PortValue{PortValue: 40000}},
}}}

func dial(address string) func(*order) *authv3.CheckResponse {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticConnWindowSize(1<<20), grpc.WithStaticStreamWindowSize(1<<20))
	must(err)
	client := authv3.NewAuthorizationClient(conn)
	return func(o *order) *authv3.CheckResponse {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second) // Envoy sends a deadline too
		defer cancel()
		response, err := client.Check(ctx, o.check())
		must(err)
		if response.GetDeniedResponse().GetStatus().GetCode() >= 500 {
			must(fmt.Errorf("%s failed: %s", address, response.GetDeniedResponse().GetBody()))
		}
		return response
	}
}

func overGRPC(address string) sender {
	check := dial(address)
	return func(o *order) bool { return check(o).GetStatus().GetCode() == 0 }
}

func overHTTP(client *http.Client, address string) sender {
	return func(o *order) bool {
		req, err := http.NewRequestWithContext(context.Background(), http.MethodPost, "https://"+address+"/orders/MSFT", strings.NewReader(o.body))
		must(err)
		for name, value := range ordinaryHeaders {
			req.Header.Set(name, value)
		}
		req.Header.Set(o.header, o.token)
		resp, err := client.Do(req)
		must(err)
		defer resp.Body.Close()
		if _, err = io.Copy(io.Discard, resp.Body); resp.StatusCode >= 500 {
			err = fmt.Errorf("%s answered %s", address, resp.Status)
		}
		must(err)
		return resp.StatusCode == http.StatusOK
	}
}

// send returns each order's latency. At a fixed rate that counts from when the
// order was due, so that a stall is not hidden. With rate 0 it goes flat out.
func (c *contender) sendAll(orders []order, rate float64) []time.Duration {
	latencies := make([]time.Duration, len(orders))
	var next atomic.Int64
	var senders sync.WaitGroup
	start := time.Now()
	for range inFlight {
		senders.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(orders)); i = next.Add(1) - 1 {
				due := time.Now()
				if rate > 0 {
					due = start.Add(time.Duration(float64(i) / rate * float64(time.Second)))
				}
				if early := time.Until(due); early > 0 {
					time.Sleep(early)
					due = time.Now() // our own timer's lateness is not the server's
				}
				if o := &orders[i]; c.send(o) != (o.allowed || c.floor) {
					must(fmt.Errorf("%s gave the wrong answer to order %d", c.name, i))
				}
				latencies[i] = time.Since(due)
			}
		})
	}
	senders.Wait()
	return latencies
}
