# ddotd's configuration. `ddotd check` validates it, and `ddotd reload` applies a change.

store:
  path: ./data

http:
  listen: "127.0.0.1:8737"

devices:
