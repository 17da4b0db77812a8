inbound:
  listen: {{at "inbound"}}
  policy: {path: ../../orders.rego}
  routes:
    - match: POST /orders/{ticker}
      scope: trade.stocks
      bind: {ticker: path.ticker, action: body.action, quantity: body.quantity}
outbound:
  listen: {{at "outbound"}}
  destinations:
    - {host: billing.shop.example, token: forward}
