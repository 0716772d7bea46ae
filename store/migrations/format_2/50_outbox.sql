-- The fields of alerts.delivery.Message explain these columns. `reached` is a JSON list.
ALTER TABLE outbox ADD COLUMN rejections INTEGER DEFAULT 0;
ALTER TABLE outbox ADD COLUMN partly_sent_at TIMESTAMPTZ;
ALTER TABLE outbox ADD COLUMN reached VARCHAR DEFAULT '[]';

-- The recipients that missed the last message that a notifier's receiver answered.
CREATE TABLE refused_recipients (
    notifier VARCHAR NOT NULL,
    address VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    refused_at TIMESTAMPTZ NOT NULL
);
