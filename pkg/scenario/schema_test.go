package scenario

import (
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
)

func compileSchema(t *testing.T) *jsonschema.Schema {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile("../../docs/scenario.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	return schema
}

func validate(t *testing.T, schema *jsonschema.Schema, text string) error {
	t.Helper()
	var document any
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		t.Fatal(err)
	}
	return schema.Validate(document)
}

func readManual(t *testing.T) string {
	t.Helper()
	manual, err := os.ReadFile("../../docs/reference/scenario.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(manual)
}

func TestSchemaAndParserAcceptTheSameFiles(t *testing.T) {
	_, sample, _ := strings.Cut(readManual(t), "```yaml\n")
	sample, _, _ = strings.Cut(sample, "```")
	spelled := spellings(t)
	texts := []string{sample, carts, spelled["MATLAB"], spelled["merge keys"], spelled["shorthand"], spelled["empty sections"], spelled["spaced unit"]}
	for _, name := range Examples() {
		data, err := examples.ReadFile("examples/" + name + ".yaml")
		equal(t, err, nil)
		texts = append(texts, string(data))
	}
	schema := compileSchema(t)
	for _, text := range texts {
		mustParse(t, text)
		equal(t, validate(t, schema, text), nil)
	}
}

func TestSchemaRefuses(t *testing.T) {
	schema := compileSchema(t)
	for old, replacement := range map[string]string{
		"Q:": "q:", "100ms": "100", "id: s1": "id: a.b", "R: 4": "R: -4", "[s1, s2]": "[s1]", "links:": "estimator: {rounds: 65}\nlinks:",
	} {
		if validate(t, schema, vary(t, old, replacement)) == nil {
			t.Errorf("the schema accepts %q", replacement)
		}
	}
}

func TestSchemaAndManualHaveTheParsersKeys(t *testing.T) {
	root, manual := compileSchema(t), readManual(t)
	sensor := root.Properties["sensors"].Items2020.Properties
	parts := []*jsonschema.Schema{
		root, root.Properties["model"], root.Properties["sensors"].Items2020,
		root.Properties["links"].AnyOf[1], root.Properties["estimator"], root.Properties["plant"],
		sensor["source"].Ref, root.Properties["outputs"].Items2020, root.Properties["inputs"].Items2020.AnyOf[1],
		sensor["wander"].AnyOf[0].Ref.AnyOf[1], sensor["reported"],
	}
	for i, set := range keySets {
		equal(t, slices.Sorted(maps.Keys(parts[i].Properties)), slices.Sorted(slices.Values(set.keys)))
		for _, key := range set.keys {
			if !strings.Contains(manual, "`"+key+"`") && !strings.Contains(manual, "{"+key+":") {
				t.Errorf("the manual does not mention %s", key)
			}
		}
	}
}
