workloads:
  - {id: gateway, identity: {{identity "gateway"}}, subjectTokens: [grant], scopes: [settle]}
agents:
  assuranceLevels: [unverified, low, medium, high]
partners:
  - trustDomain: shop.example
    issuer: {{tts "shop.example"}}
    caFile: ca.crt
    accept: {scopes: {ledger.write: settle}, tctx: [quantity], maxAssurance: low}
