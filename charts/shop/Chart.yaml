apiVersion: v2
name: shop
description: An example of a service with the txngate sidecar, the demo's orders service
type: application
version: 0.1.0
kubeVersion: ">=1.29.0-0"
dependencies:
  - {name: txngate-sidecar, alias: txngate, version: 0.1.0, repository: "file://../txngate-sidecar"}
