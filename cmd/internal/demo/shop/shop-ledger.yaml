inbound:
  listen: {{at "inbound"}}
  agentCallers: {"spiffe://shop.example/billing": billing-agent}
  routes:
    - match: POST /orders/{ticker}
      scope: ledger.write
      maxHops: 2
      bind: {ticker: path.ticker, action: body.action, quantity: body.quantity}
outbound:
  listen: {{at "outbound"}}
  destinations:
    - {host: api.bank.example, token: grant, partner: bank.example}
