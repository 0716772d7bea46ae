"""The HTTP server: routes and access."""
