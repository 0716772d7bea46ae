"""The types and helpers that everything else builds on."""
