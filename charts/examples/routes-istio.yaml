# The shop's way in with Istio. The gateway is plain HTTP here; give it your TLS.
apiVersion: security.istio.io/v1
kind: PeerAuthentication
metadata: {name: default}
spec: {mtls: {mode: STRICT}}
---
apiVersion: networking.istio.io/v1
kind: Gateway
metadata: {name: shop}
spec:
  selector: {istio: ingressgateway}
  servers: [{port: {number: 80, name: http, protocol: HTTP}, hosts: [api.shop.example]}]
---
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata: {name: orders}
spec:
  hosts: [api.shop.example]
  gateways: [shop]
  http: [{route: [{destination: {host: orders, port: {number: 80}}}]}]
