-- The warehouse holds only what can be computed again from the inputs, and never a household.
-- A migration that has been released is never edited: add the next number.

CREATE TABLE migrations (
    version INTEGER PRIMARY KEY,
    name VARCHAR NOT NULL,
    applied_at TIMESTAMP NOT NULL  -- UTC, like every time here
);

-- A file is read again for its checksum only when its size or times differ from these.
CREATE TABLE files (
    path VARCHAR PRIMARY KEY,
    bytes BIGINT NOT NULL,
    modified_ns BIGINT NOT NULL,
    changed_ns BIGINT NOT NULL,
    sha256 VARCHAR NOT NULL
);

-- A row for each time a layer was ingested. The fingerprint covers the content of its files, its
-- settings, the sub-areas and povertymap's version.
CREATE TABLE layers (
    fingerprint VARCHAR PRIMARY KEY,
    name VARCHAR NOT NULL,
    period VARCHAR,
    coverage DOUBLE NOT NULL,
    subareas VARCHAR[] NOT NULL,
    notes STRUCT(topic VARCHAR, message VARCHAR, severity VARCHAR)[] NOT NULL,
    ingested_at TIMESTAMP NOT NULL
);

-- Covariates are rows, not columns, so that no name of a user's is ever part of a statement.
CREATE TABLE covariates (
    fingerprint VARCHAR NOT NULL,
    position INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    has_units BOOLEAN NOT NULL,
    by_subarea DOUBLE[] NOT NULL  -- in the order of layers.subareas; NULL where there is no value
);
