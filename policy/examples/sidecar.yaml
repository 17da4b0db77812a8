# For `txngate policy eval`, which needs no token service.
trustDomain: shop.example
tts: {url: "https://tts.shop.example"}
inbound:
  policy: {path: trading}
  routes:
    - match: POST /orders/{ticker}
      scope: trade.stocks
      bind: {ticker: path.ticker, quantity: body.quantity}
