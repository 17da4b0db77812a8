edge:
  listen: {{at "edge"}}
  routes:
    - match: POST /orders/{ticker}
      scope: trade.stocks ledger.write
      tctx: {ticker: path.ticker, action: body.action, quantity: body.quantity}
