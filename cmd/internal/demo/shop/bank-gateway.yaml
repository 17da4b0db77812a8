edge:
  listen: {{at "edge"}}
  routes:
    - match: POST /orders/{ticker}
      scope: settle
      partners: [shop.example]
      tctx: {quantity: body.quantity}
