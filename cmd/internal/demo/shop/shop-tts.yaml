workloads:
  - {id: gateway, identity: {{identity "gateway"}}, subjectTokens: [access_token], scopes: [trade.stocks, ledger.write]}
  - {id: billing-agent, identity: {{identity "billing"}}, subjectTokens: [txn_token], scopes: [ledger.write]}
  - {id: ledger, identity: {{identity "ledger"}}, scopes: [ledger.write]}
scopes:
  ledger.write: {grantedBy: [trade.stocks]}
agents:
  assuranceLevels: [unverified, low, medium, high]
  registry:
    - {clientID: assistant, name: Shopping assistant, assurance: low}
    - {workload: billing-agent, name: Billing, assurance: high}
partners:
  - trustDomain: bank.example
    issuer: {{tts "bank.example"}}
    send: {workloads: [ledger], scopes: [ledger.write], tctx: [quantity]}
