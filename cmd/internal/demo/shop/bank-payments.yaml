inbound:
  listen: {{at "inbound"}}
  routes:
    - match: POST /orders/{ticker}
      scope: settle
      bind: {quantity: body.quantity}
