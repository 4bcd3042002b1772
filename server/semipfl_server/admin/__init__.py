"""The admin HTTP side: REST API, metrics and dashboard."""
