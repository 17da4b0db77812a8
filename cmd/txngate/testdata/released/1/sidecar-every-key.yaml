trustDomain: shop.example
admin: 127.0.0.1:9190
profiling: true
logLevel: warn
shutdownDelay: 5s
tracing: {endpoint: "http://collector:4317", meshTLS: true, sampleRatio: 0.1}
decisionLog: {enabled: true, tctx: true, rctx: true}
agents: {assuranceLevels: [low, medium, high]}
store: {url: "rediss://redis:6379/1", passwordFile: password, caFile: ca.pem, prefix: "orders:", maxEntries: 1000}
limits: {bodyBytes: 65536, inFlight: 100, inFlightBytes: 1048576, handles: 100, headerBytes: 98304, headerCount: 200}
tts:
  tokenEndpoint: https://tts.shop.example/token
  jwksURI: https://tts.shop.example/keys
  spiffeID: spiffe://shop.example/tts
  credential: {spiffeSocket: /run/agent.sock, clientID: orders, privateKeyFile: key.pem, keyID: "1"}
  dialect: draft-06
  timeout: 500ms
  keyRefresh: 30s
  keyMaxStale: 10m
edge:
  listen: 0.0.0.0:9191
  tls: {certFile: tls.crt, keyFile: tls.key, clientCAFile: ca.pem, clients: [gateway.shop.example]}
  restrictedByNetwork: true
  audit: true
  allowPreflight: true
  trustedProxies: 1
  resourceMetadata: {resource: "https://api.shop.example/mcp", authorizationServers: ["https://login.example.com/"], scopes: [mcp]}
  policy:
    bundle: {url: "https://bundles.example/b.tar.gz", tokenFile: token, poll: 1m, publicKeyFile: key.pem, algorithm: ES256, scope: edge}
  routes:
    - {match: POST /mcp, when: {body.method: [ping, null]}, scope: mcp, audit: false, partners: [bank.example], tctx: {a: "query.a?", b: header.x-b}}
inbound:
  listen: unix:/run/txngate/inbound.sock
  carry: baggage
  agentCallers: {"spiffe://shop.example/billing": billing}
  policy: {path: policies, decision: txngate/allow, timeout: 50ms, allowNet: [risk.example], claims: [email], strictErrors: true}
  routes:
    - {match: POST /payouts, noAgents: true, singleUse: true}
    - {match: "GET /files/{name...}", maxHops: 2, minAssurance: medium, bind: {name: path.name}}
outbound:
  grantServer: {url: "https://as.shop.example", credential: {certFile: tls.crt, keyFile: tls.key}}
  destinations:
    - {host: "*.shop.example", token: forward, audit: true}
    - {host: "jobs:8080", token: start, scope: jobs, subject: batch, tctx: {job: query.job}}
    - {host: a.bank.example, token: grant, partner: bank.example, resource: "https://tts.bank.example"}
    - host: b.bank.example
      token: accessToken
      partner: bank.example
      authorizationServer: {url: "https://as.bank.example", credential: {clientID: shop, secretFile: secret}}
    - {host: models.example, token: strip}
