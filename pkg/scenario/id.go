package scenario

import (
	"path/filepath"
	"regexp"
	"strings"
)

var notInID = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

// CheckID reports whether id can name a sensor or a scenario. Both become part
// of NATS subjects, so they hold 1 to 64 ASCII letters, digits, _ and -.
func CheckID(id string) error {
	if err := checkID(id); err != nil {
		return err
	}
	return nil
}

func checkID(id string) *Error {
	const rule = "use letters a-z and A-Z, digits, _ and -, as it becomes part of a NATS subject"
	switch bad := notInID.FindString(id); {
	case id == "":
		return errorAt(0, "an id or name cannot be empty").fix(rule)
	case bad != "":
		return errorAt(0, "%s contains the illegal %s", quote(id), quote(bad)).fix(rule)
	case len(id) > maxNameLength:
		return errorAt(0, "%s has %d characters", quote(id), len(id)).fix("shorten it to the limit of %d", maxNameLength)
	}
	return nil
}

// checkSensorID also refuses the two other sources in a table of estimates.
func checkSensorID(id string) *Error {
	if id == "plant" || id == "observer" {
		return errorAt(0, "%q is reserved for the %s's own rows in the estimates", id, id).fix("choose another id")
	}
	return checkID(id)
}

// nameFromPath makes a legal scenario name out of a file's name.
func nameFromPath(path string) string {
	base := filepath.Base(path)
	name := strings.Trim(notInID.ReplaceAllString(strings.TrimSuffix(base, filepath.Ext(base)), "-"), "-")
	if name == "" {
		return "scenario"
	}
	return name[:min(len(name), maxNameLength)]
}
