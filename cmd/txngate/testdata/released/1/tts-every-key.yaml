trustDomain: shop.example
issuer: https://tts.shop.example
listen: 0.0.0.0:8443
tls: {spiffeSocket: /run/agent.sock}
meshTLS: false
signingKeys: ES256
tokenLifetime: 2m
maxTransactionAge: 1h
maxReplacements: 20
limits: {contextBytes: 4096, inFlight: 100, inFlightBytes: 1048576, wait: 500ms}
policy: {bundle: {url: "https://bundles.example/issuance.tar.gz"}}
accessTokenIssuers:
  - issuer: https://login.example.com/
    audiences: [api]
    clients: [web, bank]
    subjectClaim: oid
    subjectPrefix: "customer:"
    scopeClaims: [scp, roles]
    introspection: {endpoint: "https://login.example.com/introspect", clientID: tts, secretFile: secret, cacheFor: 5s, opaque: true}
    idTokens: {audiences: [web], scopes: [read]}
    jwts: {audiences: [batch], scopes: [read]}
    partnerClients: {bank: bank.example}
workloadIssuers:
  - {issuer: "https://kubernetes.default.svc", jwksURI: "https://kubernetes.default.svc/openid/v1/jwks", caFile: ca.pem, tokenFile: token, keyRefresh: 5m, keyMaxStale: 2h}
workloads:
  - id: jobs
    identity: {issuer: "https://kubernetes.default.svc", subjectPrefix: "system:serviceaccount:jobs:", claims: {kubernetes.io: {namespace: jobs}}}
    subjectTokens: [access_token, id_token, jwt, txn_token, self_signed, unsigned_json, grant]
    scopes: [read]
    subjects: ["customer:*"]
    selfSignedKeys: {jwksFile: jobs.json}
    accessTokens: {audiences: [reports], scopes: [read], lifetime: 1m}
    maxRate: 100
  - {id: a, identity: {spiffeID: "spiffe://shop.example/a"}}
  - {id: b, identity: {dnsName: b.shop.example}}
  - {id: c, identity: {jwksURI: "https://c.shop.example/keys"}}
agents:
  assuranceLevels: [low, high]
  shape: draft-03
  registry:
    - {id: planner, clientID: web, issuer: "https://login.example.com/", workload: jobs, assurance: high, attributes: {posture: {tee: none}}}
partners:
  - trustDomain: bank.example
    issuer: https://tts.bank.example
    jwksFile: bank.json
    send: {workloads: [jobs], scopes: [read], tctx: [a], rctx: [authn], encrypt: {tctx: [b], rctx: [req_ip]}, callChain: full, audience: bank}
    accept: {scopes: {view: read}, tctx: [a], rctx: [req_ip], maxAssurance: low, modes: [grant, accessToken]}
