"""Prometheus metrics: the collector and its gauges."""
