# Turns on every optional part of the chart txngate.
image: {digest: "sha256:0000000000000000000000000000000000000000000000000000000000000000"}
imagePullSecrets: [{name: pull}]
tts:
  issuer: https://tts.shop.example/base
  signingKeys: {existingSecret: "", issuerRef: {name: mesh-ca}}
  workloads:
    - {id: billing-agent, serviceAccount: billing, subjectTokens: [txn_token], scopes: [ledger.write]}
  policies:
    issuance.rego: |
      package txngate
      allow := input.workload.id != "retired"
  config:
    tokenLifetime: 2m
    maxReplacements: 20
    store: {url: "rediss://redis:6379", passwordFile: /mnt/redis/password}
    partners:
      - trustDomain: bank.example
        issuer: https://tts.bank.example
        jwksFile: /mnt/bank/jwks.json
        send: {workloads: [billing-agent], scopes: [ledger.write], tctx: [quantity]}
        accept: {scopes: {refund: ledger.write}, maxAssurance: low}
  autoscaling: {enabled: true}
  networkPolicy: {enabled: true}
  mounts: {secrets: [redis], configMaps: [bank]}
  env: [{name: OTEL_SERVICE_NAME, value: tts}]
  podLabels: {team: platform}
  podAnnotations: {note: "a: b"}
edge:
  routes:
    - {match: GET /healthz, public: true}
    - {match: POST /refunds, scope: [ledger.write], partners: [bank.example], tctx: {id: "body.id?"}}
  config: {edge: {trustedProxies: 1}, limits: {bodyBytes: 1048576}}
  policies: {edge.rego: "package txngate\nallow := true\n"}
  envoy:
    publicTLSSecret: public
    bodyPrefixes: [/refunds]
    upstreams:
      - {prefix: /, host: orders.shop.svc, port: 15006, spiffeID: "spiffe://shop.example/orders"}
      - {prefix: /refunds, host: ledger.shop.svc, port: 15006, spiffeID: "spiffe://shop.example/ledger", http2: true, timeout: 5s}
  gateway:
    targetNamespace: default
    tls: {existingSecret: check, clients: [gateway.example]}
monitoring: {podMonitor: true, alerts: true, dashboard: true, labels: {release: prometheus}}
