inbound:
  listen: {{at "inbound"}}
  routes:
    - match: POST /orders/{ticker}
      scope: ledger.write
      bind: {ticker: path.ticker, action: body.action, quantity: body.quantity}
outbound:
  listen: {{at "outbound"}}
  destinations:
    - {host: ledger.shop.example, token: replace, scope: ledger.write}
