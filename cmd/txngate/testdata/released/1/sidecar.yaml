trustDomain: shop.example
admin: 127.0.0.1:9190
tts:
  url: https://tts.shop.example
  caFile: ca.pem
  credential:
    tokenFile: /var/run/secrets/txngate/token
edge:
  listen: 127.0.0.1:9191
  routes:
    - match: POST /orders/{ticker}
      scope: trade.stocks
      tctx:
        ticker: path.ticker
        action: body.action
        quantity: body.quantity
    - match: GET /healthz
      public: true
inbound:
  listen: 127.0.0.1:9192
  policy:
    path: policies
  routes:
    - match: POST /orders/{ticker}
      scope: trade.stocks
      bind:
        ticker: path.ticker
        quantity: body.quantity
outbound:
  listen: 127.0.0.1:9193
  destinations:
    - host: ledger.shop.example
      token: replace
      scope: ledger.write
