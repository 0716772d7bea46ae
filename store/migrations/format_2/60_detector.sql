-- Format 1's baseline files give way to a detector that is rebuilt from the history.
-- `rebuild` says why the clusters, baselines and alerts may not follow from the history yet.
ALTER TABLE devices ADD COLUMN rebuild VARCHAR;
UPDATE devices SET rebuild = 'upgrade', confirm_at = NULL WHERE baseline_file IS NOT NULL;
ALTER TABLE devices DROP COLUMN baseline_file;
ALTER TABLE devices DROP COLUMN calibrated_at;

-- JSON: the present baselines of the qubits and tracked pairs, and what awaits a confirmation.
ALTER TABLE devices ADD COLUMN baselines VARCHAR DEFAULT '[]';
ALTER TABLE devices ADD COLUMN suspects VARCHAR DEFAULT '[]';

-- What the detector made of a run when it came in. Only signals where something happened are here.
CREATE TABLE decisions (
    run BIGINT NOT NULL,
    kind VARCHAR NOT NULL,
    qubits VARCHAR[] NOT NULL,
    prepared TINYINT,
    verdict VARCHAR NOT NULL,
    value DOUBLE,
    stderr DOUBLE,
    baseline DOUBLE,
    tolerance DOUBLE,
    statistic DOUBLE,
    threshold DOUBLE
);

-- Each `accept`, placed after the run that was then the last. `causes` is JSON; NULL means all.
CREATE TABLE acceptances (
    device VARCHAR NOT NULL,
    after_time TIMESTAMPTZ NOT NULL,
    after_run BIGINT NOT NULL,
    accepted_at TIMESTAMPTZ NOT NULL,
    alert VARCHAR,
    causes VARCHAR
);

-- Format 1 recorded an `accept` only in the alerts that it resolved.
INSERT INTO acceptances
SELECT accepted.device, arg_max(started_at, run), max(run), accepted_at, NULL, NULL
FROM (SELECT DISTINCT device, resolved_at AS accepted_at FROM alerts
      WHERE starts_with(body->>'resolution', 'Accepted as the new baseline')) AS accepted
JOIN runs ON runs.device = accepted.device AND runs.ended_at <= accepted_at
JOIN results_1 ON results_1.run = runs.id AND NOT late
GROUP BY accepted.device, accepted_at;

-- The cached states under baselines/. One counts only while its row is here.
-- `observed` counts the runs that it has seen, and `alerts` is JSON of those firing then.
CREATE TABLE checkpoints (
    device VARCHAR NOT NULL,
    after_time TIMESTAMPTZ NOT NULL,
    after_run BIGINT NOT NULL,
    observed INTEGER NOT NULL,
    file VARCHAR NOT NULL,
    alerts VARCHAR NOT NULL
);
