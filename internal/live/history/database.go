// Package history keeps readings, central estimates and events in SQLite, and reads
// them back as charts, tables and logs. docs/reference/history.md describes the file.
package history

import (
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/kalmesh/kalmesh/internal/live/series"
)

// FileName is the history's in a data folder.
const FileName = "history.sqlite"

const (
	schemaVersion = 1
	applicationID = 0x6b616c6d // "kalm", which tells our files from other databases
)

//go:embed schema.sql
var schema string

var (
	errNewer   = errors.New("a newer kalmesh wrote it; upgrade this one, or use another folder")
	errForeign = errors.New("it is not a history of kalmesh")
)

func fileURI(path, options string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: options}
	return uri.String()
}

// openForWriting opens the file at path, or a database in memory if that is empty.
func openForWriting(path string) (*sql.DB, error) {
	// With a write-ahead log, readers never hold up the writer, and a commit outlives
	// the process without waiting for the disk.
	source := fileURI(path, "_txlock=immediate&_pragma=busy_timeout(1000)&_pragma=synchronous(normal)&_pragma=journal_size_limit(16777216)")
	connections := 1 + maxReaders
	if path == "" {
		source, connections = ":memory:", 1 // each connection would have its own
	}
	db, err := sql.Open("sqlite", source)
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	empty, err := checkVersion(db)
	if err == nil {
		_, err = db.Exec("PRAGMA journal_mode = WAL")
	}
	if err == nil && empty {
		err = transact(db, func(tx *sql.Tx) error {
			_, err := tx.Exec(schema + fmt.Sprintf("PRAGMA application_id = %d; PRAGMA user_version = %d", applicationID, schemaVersion))
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// checkVersion fails unless the database is one that we can read, or has nothing in it yet.
func checkVersion(db *sql.DB) (empty bool, err error) {
	var application, version, objects int
	err = db.QueryRow("SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version").
		Scan(&application, &version, &objects)
	switch {
	case err != nil:
		return false, err
	case objects == 0:
		return true, nil
	case application != applicationID:
		return false, errForeign
	case version > schemaVersion:
		return false, fmt.Errorf("it has version %d of the schema, and this program knows %d: %w", version, schemaVersion, errNewer)
	}
	return false, nil
}

// isDamage tells a file that will never be usable from a disk that is full or busy.
func isDamage(err error) bool {
	if cause, is := errors.AsType[*sqlite.Error](err); is {
		primary := cause.Code() & 0xff
		return primary == sqlite3.SQLITE_CORRUPT || primary == sqlite3.SQLITE_NOTADB
	}
	return errors.Is(err, errForeign)
}

// setAside renames a database and its log, and returns the new name.
func setAside(path string) (string, error) {
	aside := path + ".damaged-" + time.Now().UTC().Format("20060102T150405.000")
	for _, suffix := range []string{"-wal", "-shm", ""} {
		if err := os.Rename(path+suffix, aside+suffix); err != nil && !errors.Is(err, os.ErrNotExist) {
			return "", err
		}
	}
	return aside, nil
}

func transact(db *sql.DB, work func(*sql.Tx) error) error {
	tx, err := db.Begin()
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it does nothing after a commit
	if err := work(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// eachRow runs a query to its end, or until take fails.
func eachRow(tx *sql.Tx, take func(*sql.Rows) error, query string, args ...any) error {
	rows, err := tx.Query(query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := take(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// listSeries returns those that are wanted, by their ids.
func listSeries(tx *sql.Tx, wants func(series.Key) bool) (map[int64]series.Key, error) {
	keys := map[int64]series.Key{}
	return keys, eachRow(tx, func(rows *sql.Rows) error {
		var id int64
		var key series.Key
		err := rows.Scan(&id, &key.Kind, &key.Name, &key.Part, &key.Target)
		if err == nil && wants(key) {
			keys[id] = key
		}
		return err
	}, "SELECT id, kind, name, part, target FROM series")
}
