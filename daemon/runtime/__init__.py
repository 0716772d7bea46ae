"""What the daemon runs on: events, background tasks, logging and systemd."""
