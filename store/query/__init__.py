"""The history as tables for users: `ddotd sql` and `ddotd export`."""
