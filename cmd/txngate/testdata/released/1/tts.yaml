trustDomain: shop.example
issuer: https://tts.shop.example
listen: 127.0.0.1:8443
admin: 127.0.0.1:9180
tls: {certFile: tts.pem, keyFile: tts-key.pem}
signingKeys: keys
tokenLifetime: 60s
accessTokenIssuers:
  - issuer: https://login.example.com/
    audiences: [https://api.shop.example]
workloadIssuers:
  - issuer: https://kubernetes.default.svc
workloads:
  - id: gateway
    identity: {issuer: https://kubernetes.default.svc, subject: "system:serviceaccount:shop:gateway"}
    subjectTokens: [access_token]
    scopes: [trade.stocks, ledger.write]
  - id: billing-agent
    identity: {issuer: https://kubernetes.default.svc, subject: "system:serviceaccount:shop:billing"}
    subjectTokens: [txn_token]
    scopes: [ledger.write]
scopes:
  ledger.write: {grantedBy: [trade.stocks]}
agents:
  assuranceLevels: [unverified, low, medium, high]
  maxHops: 5
  registry:
    - {clientID: assistant, name: Shopping assistant, assurance: low}
    - {workload: billing-agent, name: Billing, assurance: high}
partners:
  - trustDomain: bank.example
    issuer: https://tts.bank.example
    send: {workloads: [billing-agent], scopes: [ledger.write], tctx: [quantity]}
    accept: {scopes: {refund: ledger.write}, tctx: [quantity], maxAssurance: low}
