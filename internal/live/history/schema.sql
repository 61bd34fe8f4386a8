-- Version 1 of the history. docs/reference/history.md describes it.
-- Every time is in microseconds since 1970, UTC.

CREATE TABLE series (
    id     INTEGER PRIMARY KEY,
    kind   TEXT NOT NULL, -- estimate, reading, input, reported, outlier, fault, status or unseen
    name   TEXT NOT NULL,
    part   TEXT NOT NULL,
    target TEXT NOT NULL, -- empty in a scenario without targets
    UNIQUE (kind, name, part, target)
) STRICT;

-- The time leads each key, so that a commit appends to a page or two however many
-- series there are, and the oldest rows can be cut off the other end.
CREATE TABLE samples (
    time   INTEGER NOT NULL,
    series INTEGER NOT NULL REFERENCES series,
    value  REAL NOT NULL,
    sd     REAL, -- of an estimate
    PRIMARY KEY (time, series)
) STRICT, WITHOUT ROWID;

-- Sums of the samples from time to time + width, for drawing long ranges.
CREATE TABLE rollups (
    width     INTEGER NOT NULL, -- in seconds
    time      INTEGER NOT NULL,
    series    INTEGER NOT NULL REFERENCES series,
    count     INTEGER NOT NULL,
    sum       REAL NOT NULL,
    low       REAL NOT NULL,
    high      REAL NOT NULL,
    sum_sd    REAL NOT NULL,
    sum_delay INTEGER NOT NULL, -- of the samples after time
    PRIMARY KEY (width, time, series)
) STRICT, WITHOUT ROWID;

CREATE TABLE events (
    time   INTEGER NOT NULL,
    target TEXT NOT NULL,
    kind   TEXT NOT NULL,
    text   TEXT NOT NULL
) STRICT;
CREATE INDEX events_by_time ON events (time);
CREATE INDEX faults_by_time ON events (time) WHERE kind IN ('fault', 'cleared');

CREATE VIEW estimates AS
SELECT time, target, name AS output, value, sd
FROM samples JOIN series ON id = series WHERE kind = 'estimate';

CREATE VIEW readings AS
SELECT time, target, name AS sensor, CAST(part AS INTEGER) AS row, value
FROM samples JOIN series ON id = series WHERE kind = 'reading';

CREATE VIEW marks AS
SELECT time, target, kind, name, part
FROM samples JOIN series ON id = series WHERE kind IN ('outlier', 'fault', 'status', 'unseen');
