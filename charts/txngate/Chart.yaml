apiVersion: v2
name: txngate
description: The Transaction Token Service and the edge of a trust domain
type: application
version: 0.1.0
appVersion: dev
kubeVersion: ">=1.29.0-0"
