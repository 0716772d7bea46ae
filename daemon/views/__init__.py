"""The store as typed answers, shared by the API, pages, metrics and commands."""
