-- One process writes, under one lock, so the tables go without keys: their indexes would have
-- to be held in memory for the whole history.

CREATE TABLE devices (
    name VARCHAR NOT NULL,
    runs_begun INTEGER NOT NULL DEFAULT 0,
    last_due_at TIMESTAMPTZ,
    confirm_at TIMESTAMPTZ,
    calibrated_at TIMESTAMPTZ,
    baseline_file VARCHAR,
    -- JSON: the partial states that the last model lacked, for the next design.
    missing_states VARCHAR NOT NULL DEFAULT '[]',
    -- JSON: the tracked clusters now, which `accept` can change between runs.
    clusters VARCHAR NOT NULL DEFAULT '[]'
);

CREATE TABLE runs (
    id BIGINT NOT NULL,
    device VARCHAR NOT NULL,
    trigger VARCHAR NOT NULL,
    number INTEGER NOT NULL,
    state VARCHAR NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    ended_at TIMESTAMPTZ,
    note VARCHAR,
    instances INTEGER
);

-- `settings` is JSON; `info` is zlib of JSON.
CREATE TABLE plans (
    run BIGINT NOT NULL,
    qubits INTEGER[] NOT NULL,
    shots BIGINT NOT NULL,
    seed BIGINT NOT NULL,
    settings VARCHAR NOT NULL,
    info BLOB NOT NULL
);

-- zlib of the state codes, circuit by circuit. Kept until the run has ended and is settled.
CREATE TABLE circuits (run BIGINT NOT NULL, prepared BLOB NOT NULL);

CREATE TABLE jobs (
    token VARCHAR NOT NULL,
    run BIGINT NOT NULL,
    device VARCHAR NOT NULL,
    first_circuit INTEGER NOT NULL,
    end_circuit INTEGER NOT NULL,
    unit VARCHAR,
    reserved DOUBLE NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    state VARCHAR NOT NULL,
    attempts INTEGER NOT NULL,
    job_id VARCHAR,
    seen VARCHAR,
    charged DOUBLE,
    ended_at TIMESTAMPTZ
);

-- `late` marks a recording older than the newest run, which the baseline never saw.
-- All the run's pairs are at `pairs_offset` in pairs/`pairs_file`.bin, as packing.py lays them out.
CREATE TABLE results (
    run BIGINT NOT NULL,
    device VARCHAR NOT NULL,
    started_at TIMESTAMPTZ NOT NULL,
    late BOOLEAN NOT NULL,
    fingerprint VARCHAR NOT NULL,
    qubits INTEGER NOT NULL,
    circuits INTEGER NOT NULL,
    shots BIGINT NOT NULL,
    calibrated_at TIMESTAMPTZ,
    model_error DOUBLE,
    measure_seconds DOUBLE,
    analysis_seconds DOUBLE NOT NULL,
    clusters VARCHAR NOT NULL,
    alerts VARCHAR NOT NULL,
    warnings VARCHAR NOT NULL,
    pairs_file BIGINT NOT NULL,
    pairs_offset BIGINT NOT NULL
);

-- `model` is zlib of the model's JSON.
CREATE TABLE models (run BIGINT NOT NULL, model BLOB NOT NULL);

CREATE TABLE readout (
    run BIGINT NOT NULL,
    qubit INTEGER NOT NULL,
    p1_given_0 DOUBLE,
    p1_given_0_stderr DOUBLE,
    p1_given_0_baseline FLOAT,
    p1_given_0_vendor FLOAT,
    p0_given_1 DOUBLE,
    p0_given_1_stderr DOUBLE,
    p0_given_1_baseline FLOAT,
    p0_given_1_vendor FLOAT,
    coherence DOUBLE
);

-- The pairs that were tracked after a run, or significant in it.
CREATE TABLE links (
    run BIGINT NOT NULL,
    kind VARCHAR NOT NULL,
    source INTEGER NOT NULL,
    target INTEGER NOT NULL,
    strength DOUBLE,
    stderr DOUBLE,
    significant BOOLEAN NOT NULL,
    tracked BOOLEAN NOT NULL,
    baseline DOUBLE,
    coefficient DOUBLE,
    coefficient_ac DOUBLE,
    quantum_coefficient DOUBLE,
    quantum_coefficient_ac DOUBLE
);

CREATE TABLE alerts (
    id VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    fired_at TIMESTAMPTZ NOT NULL,
    resolved_at TIMESTAMPTZ,
    body VARCHAR NOT NULL
);

CREATE TABLE outbox (
    key VARCHAR NOT NULL,
    position BIGINT NOT NULL,
    notifier VARCHAR NOT NULL,
    device VARCHAR NOT NULL,
    alerts VARCHAR NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    attempts INTEGER NOT NULL,
    next_attempt_at TIMESTAMPTZ NOT NULL,
    error VARCHAR,
    delivered_at TIMESTAMPTZ
);
