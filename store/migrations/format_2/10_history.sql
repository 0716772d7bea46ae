-- Labels become text, so that a qubit can have a name. Text of digits alone is a number.
ALTER TABLE plans ALTER qubits TYPE VARCHAR[];
ALTER TABLE readout ALTER qubit TYPE VARCHAR;
ALTER TABLE links ALTER source TYPE VARCHAR;
ALTER TABLE links ALTER target TYPE VARCHAR;

-- Which kinds of label the store has ever held. They decide the type of labels in queries.
ALTER TABLE store_state ADD COLUMN has_numbers BOOLEAN DEFAULT false;
ALTER TABLE store_state ADD COLUMN has_names BOOLEAN DEFAULT false;
UPDATE store_state SET has_numbers = EXISTS (FROM results);

ALTER TABLE readout ADD COLUMN leakage DOUBLE;
ALTER TABLE readout ADD COLUMN separation DOUBLE;

-- Later steps can still read format 1's columns here. The last one drops it.
ALTER TABLE results RENAME TO results_1;

-- Runs are ordered by (started_at, run) everywhere.
CREATE TABLE results (
    run BIGINT NOT NULL,
    device VARCHAR NOT NULL,
    trigger VARCHAR NOT NULL,
    -- The format that first stored the run.
    format INTEGER NOT NULL,
    started_at TIMESTAMPTZ NOT NULL,
    -- The time in the recording itself, if it had one. `started_at` may have been corrected.
    stated_at TIMESTAMPTZ,
    -- An excluded run stays on record, but the baseline, the clusters and the model leave it out.
    excluded BOOLEAN NOT NULL DEFAULT false,
    unusable BOOLEAN NOT NULL DEFAULT false,
    -- Whether its circuits could have shown `quantum_links`.
    is_qdot BOOLEAN NOT NULL DEFAULT false,
    fingerprint VARCHAR NOT NULL,
    -- The recording's labels, and those whose figures a fault spoiled, separated by spaces.
    labels VARCHAR NOT NULL,
    untrusted VARCHAR NOT NULL DEFAULT '',
    named BOOLEAN NOT NULL DEFAULT false,
    qubits INTEGER NOT NULL,
    circuits INTEGER NOT NULL,
    shots BIGINT NOT NULL,
    calibrated_at TIMESTAMPTZ,
    rep_delay DOUBLE,
    model_error DOUBLE,
    measure_seconds DOUBLE,
    analysis_seconds DOUBLE NOT NULL,
    -- JSON: what was reported at the time.
    clusters VARCHAR NOT NULL,
    alerts VARCHAR NOT NULL,
    warnings VARCHAR NOT NULL,
    -- The file under pairs/ with all the run's pairs. NULL if format 1 had lost them.
    pairs_file VARCHAR
);

-- `qubits` and `sources` are labels separated by spaces; `evidence` is zlib of JSON.
CREATE TABLE diagnoses (
    run BIGINT NOT NULL,
    position INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    qubits VARCHAR NOT NULL,
    sources VARCHAR NOT NULL,
    size DOUBLE,
    stderr DOUBLE,
    summary VARCHAR NOT NULL,
    advice VARCHAR NOT NULL,
    evidence BLOB
);

-- Of runs with X and Y eigenstates: every qubit's bound, and those of significant pairs.
CREATE TABLE coherence_bounds (
    run BIGINT NOT NULL,
    qubits VARCHAR[] NOT NULL,
    bound DOUBLE,
    error DOUBLE,
    significant BOOLEAN
);

-- The pairs in which QDOT found that some state of the source affects the target.
CREATE TABLE quantum_links (
    run BIGINT NOT NULL,
    source VARCHAR NOT NULL,
    target VARCHAR NOT NULL,
    strength DOUBLE,
    stderr DOUBLE
);
