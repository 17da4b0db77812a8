apiVersion: v2
name: txngate-sidecar
description: Templates that give a service's own chart the txngate sidecar. Depend on it with the alias txngate.
type: library
version: 0.1.0
appVersion: dev
kubeVersion: ">=1.29.0-0"
