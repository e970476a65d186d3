package session

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

const maxCustomSettings = 1000

// settings are the values of all settings. They are immutable, so a transaction
// or a savepoint undoes SET by restoring a pointer.
type settings struct {
	changed map[string]string // by lower-case name, as SHOW prints them
	user    string

	// What statements read, decoded.
	application      string
	searchPath       []string
	pathKey          string // searchPath, to compare
	postGIS          string // the schema
	shard            string // what the client calls this server, or empty
	location         *time.Location
	extraFloatDigits int
	strategy         planner.Strategy
	modes            modes // of a new transaction
	minMessages      int   // an index of messageLevels
	statementTimeout time.Duration
	lockTimeout      time.Duration
	idleTimeout      time.Duration
	idleBlockTimeout time.Duration // for a session that is idle in a transaction
}

// defaultSettings returns the settings that a user starts with.
func defaultSettings(user string) *settings {
	v := &settings{changed: map[string]string{}, user: user}
	for _, def := range definitions {
		if def.decode != nil {
			def.decode(v, def.initial)
		}
	}
	return v
}

func (v *settings) get(name string) (string, bool) {
	if value, ok := v.changed[name]; ok {
		return value, true
	}
	if def := definitionOf[name]; def != nil {
		return def.initial, true
	}
	return "", false
}

// with returns v with one setting changed to a value that has been checked.
func (v *settings) with(name, value string) *settings {
	next := *v
	next.changed = maps.Clone(v.changed)
	next.changed[name] = value
	if def := definitionOf[name]; def != nil && def.decode != nil {
		def.decode(&next, value)
	}
	return &next
}

// settingState is what a transaction may change of a session's settings.
type settingState struct {
	current *settings
	lasting *settings // what a commit keeps: current without SET LOCAL
}

func (s *Session) useSettings(state settingState) {
	s.settings = state
	s.env.Format.Location, s.env.Format.ExtraFloatDigits = state.current.location, state.current.extraFloatDigits
}

func errUnknownSetting(name string) error {
	return pgerr.New(pgerr.UndefinedObject, "unrecognized configuration parameter %q", name)
}

// Setting returns a setting as SHOW prints it.
func (s *Session) Setting(name string) (string, error) {
	key := strings.ToLower(name)
	if def := definitionOf[key]; def != nil && def.show != nil {
		return def.show(s), nil
	}
	if value, ok := s.settings.current.get(key); ok {
		return value, nil
	}
	if s.customNames[key] { // it was set once, and then undone
		return "", nil
	}
	return "", errUnknownSetting(name)
}

// SetSetting is SET, or SET LOCAL, with the value as one string.
func (s *Session) SetSetting(name, value string, local bool) (err error) {
	name = strings.ToLower(name)
	switch def := definitionOf[name]; {
	case def == nil:
		err = s.declareCustom(name)
	case def.check == nil:
		err = pgerr.New(pgerr.CantChangeRuntimeParam, "parameter %q cannot be changed", def.name)
	default:
		if value, err = def.check(s, def.name, value); err == nil && def.assign != nil {
			return def.assign(s, value)
		}
	}
	if err != nil {
		return err
	}
	next := s.settings
	if old, _ := next.current.get(name); old == value && next.current == next.lasting && definitionOf[name] != nil {
		return nil
	}
	next.current = next.current.with(name, value)
	if !local && s.settings.current == s.settings.lasting {
		next.lasting = next.current
	} else if !local {
		next.lasting = next.lasting.with(name, value)
	}
	s.useSettings(next)
	return nil
}

// declareCustom admits a name with a dot, which applications use as variables.
func (s *Session) declareCustom(name string) error {
	parts := strings.Split(name, ".")
	switch {
	case s.customNames[name]:
		return nil
	case len(parts) == 1:
		return errUnknownSetting(name)
	case slices.Contains(parts, "") || parts[0] == "pgknn":
		return pgerr.New(pgerr.InvalidName, "invalid configuration parameter name %q", name)
	case len(s.customNames) >= maxCustomSettings:
		return pgerr.New(pgerr.ProgramLimitExceeded, "a session may have at most %d settings of its own", maxCustomSettings)
	}
	s.customNames[name] = true
	return nil
}

func (s *Session) set(stmt *ir.Set) error {
	if stmt.Local {
		s.warnOutsideBlock("SET LOCAL")
	}
	if len(stmt.Values) == 0 {
		return s.reset(stmt.Name, stmt.Local)
	}
	values, def := stmt.Values, definitionOf[stmt.Name]
	if len(values) > 1 && (def == nil || !def.list) {
		return pgerr.New(pgerr.InvalidParameterValue, "SET %s takes only one argument", stmt.Name)
	}
	if def != nil && def.identifiers {
		values = slices.Clone(values)
		for i, value := range values {
			values[i] = types.QuoteName(value)
		}
	}
	return s.SetSetting(stmt.Name, strings.Join(values, ", "), stmt.Local)
}

// reset gives a setting, or all if name is empty, the value that the session started with.
func (s *Session) reset(name string, local bool) error {
	if name == "" {
		s.useSettings(settingState{s.initial, s.initial})
		return nil
	}
	value, _ := s.initial.get(name)
	return s.SetSetting(name, value, local)
}

func showColumns(name string) []string {
	if name == "" {
		return []string{"name", "setting", "description"}
	}
	if def := definitionOf[name]; def != nil {
		name = def.name
	}
	return []string{name}
}

func (s *Session) show(name string) (batch, error) {
	if name != "" {
		value, err := s.Setting(name)
		return textColumn(value), err
	}
	all := batch{cols: make([][]types.Value, 3)}
	for _, key := range slices.Sorted(maps.Keys(definitionOf)) {
		value, _ := s.Setting(key)
		all.append([][]types.Value{{types.NewStr(definitionOf[key].name)}, {types.NewStr(value)}, {types.NewStr("")}}, 0, 1)
	}
	return all, nil
}

// reportSettings tells the client of the reported settings that have changed.
func (s *Session) reportSettings() {
	was, now := s.reported, s.settings.current
	if was == now {
		return
	}
	s.reported = now
	for _, def := range definitions {
		if !def.reported {
			continue
		}
		key := strings.ToLower(def.name)
		value, _ := s.Setting(key)
		if was != nil {
			if old, _ := was.get(key); old == value || def.show != nil {
				continue
			}
		}
		s.conn.ReportSetting(def.name, value)
	}
}

// applyStartup applies the settings of a start-up packet: first those in
// "options", which is a command line, and then the others.
func (s *Session) applyStartup(parameters map[string]string) error {
	words := splitOptions(parameters["options"])
	for i := 0; i < len(words); i++ {
		word := words[i]
		if word == "-c" && i+1 < len(words) {
			i++
			word += words[i]
		}
		name, value, ok := strings.Cut(word, "=")
		if !ok || (!strings.HasPrefix(name, "-c") && !strings.HasPrefix(name, "--")) {
			return pgerr.New(pgerr.SyntaxError, "invalid command-line argument for server process: %s", word)
		}
		if err := s.SetSetting(strings.ReplaceAll(name[2:], "-", "_"), value, false); err != nil {
			return err
		}
	}
	for name, value := range parameters {
		switch name {
		case "user", "database", "options":
		case "replication":
			if on, err := checkBool(s, name, value); err != nil || on == "on" {
				return pgerr.Unsupported("a replication connection")
			}
		default:
			if err := s.SetSetting(name, value, false); err != nil {
				return err
			}
		}
	}
	s.initial = s.settings.current
	return nil
}

// splitOptions splits at spaces, except where a backslash comes first.
func splitOptions(line string) (words []string) {
	var word []byte
	for i := 0; i <= len(line); i++ {
		switch {
		case i+1 < len(line) && line[i] == '\\':
			i++
			word = append(word, line[i])
		case i < len(line) && line[i] > ' ':
			word = append(word, line[i])
		case word != nil:
			words, word = append(words, string(word)), nil
		}
	}
	return words
}
