-- What keeps a device from starting runs. A device without a row has nothing in its way.
CREATE TABLE controls (
    device VARCHAR NOT NULL,
    paused_at TIMESTAMPTZ,
    -- When the pause ends or ended. NULL while paused means until `resume`.
    paused_until TIMESTAMPTZ,
    pause_reason VARCHAR,
    -- For a pause after paid failures: a hash of the device's settings, whose change ends it.
    paused_settings VARCHAR,
    -- Paid runs that have failed since the last success or the end of the last pause.
    paid_failures INTEGER NOT NULL,
    -- While the instrument says that it is busy: since when, and when to ask again.
    busy_since TIMESTAMPTZ,
    retry_at TIMESTAMPTZ
);
