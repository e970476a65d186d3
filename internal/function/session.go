package function

import (
	"math"
	"runtime"
	"slices"
	"strconv"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Functions of the session, its settings and its sequences.

var void = types.NewStr("")

func init() {
	ofSession := func(name string, result *types.Type, get func(*Env) value) *Func {
		return scalar(name, nil, result, func(c *Call, _ []value) (value, error) { return get(c.Env), nil }).stable()
	}
	ofSession("current_user", tName, func(e *Env) value {
		return types.NewStr(e.Session.User())
	}).depends(OnSession).alias("session_user", "getpgusername")
	ofSession("current_database", tName, func(e *Env) value {
		return types.NewStr(e.Session.Database())
	}).depends(OnSession)
	ofSession("pg_backend_pid", tInt4, func(e *Env) value {
		return types.NewInt(int64(int32(e.Session.ProcessID())))
	}).depends(OnSession)
	ofSession("current_schema", tName, func(e *Env) value {
		return textOrNull(e.Catalog.CreationSchema(e.Session.SearchPath()))
	}).depends(OnSession)
	scalar("current_schemas", signature{tBool}, tName.Array, currentSchemas).depends(OnSession).stable()

	scalar("version", nil, tText, func(c *Call, _ []value) (value, error) {
		version, err := c.Env.Session.Setting("server_version")
		return types.NewStr("PostgreSQL " + version + " on " + runtime.GOARCH + "-" + runtime.GOOS +
			", compiled by " + runtime.Version() + ", " + strconv.Itoa(strconv.IntSize) + "-bit"), err
	}).depends(OnSession).stable()
	scalar("pg_client_encoding", nil, tName, func(c *Call, _ []value) (value, error) {
		return currentSetting(c, []value{types.NewStr("client_encoding")})
	}).depends(OnSession).stable()
	scalar("getdatabaseencoding", nil, tName, always(types.NewStr("UTF8"))).depends(OnSession)
	scalar("pg_is_in_recovery", nil, tBool, always(types.NewBool(false))).depends(OnSession)
	scalar("pg_postmaster_start_time", nil, tTimestampTZ, always(types.NewTimestamp(time.Now()))).depends(OnSession).
		stable()
	// No function takes an advisory lock, so there is never one to release.
	scalar("pg_advisory_unlock_all", nil, types.Void, always(void)).depends(OnSession).volatile()
	scalar("pg_typeof", signature{tAny}, types.RegType, func(c *Call, _ []value) (value, error) {
		return okInt(int(c.Args[0].OID))
	}).depends(OnSession).onNull()

	scalar("current_setting", signature{tText}, tText, currentSetting).depends(OnSession).stable().ReadsSetting = true
	scalar("current_setting", signature{tText, tBool}, tText, currentSetting).depends(OnSession).
		stable().ReadsSetting = true
	scalar("set_config", signature{tText, tText, tBool}, tText, setConfig).depends(OnSession).volatile().onNull()

	for name, terminate := range map[string]bool{"pg_cancel_backend": false, "pg_terminate_backend": true} {
		scalar(name, signature{tInt4}, tBool, func(c *Call, a []value) (value, error) {
			found, err := c.Env.Session.Signal(uint32(a[0].Int()), terminate)
			return types.NewBool(found), err
		}).depends(OnSession).volatile()
	}
	scalar("pg_sleep", signature{tFloat8}, types.Void, func(c *Call, a []value) (value, error) {
		return sleep(c, a[0].Float())
	}).depends(OnSession).volatile()
	scalar("pg_sleep_for", signature{tInterval}, types.Void, func(c *Call, a []value) (value, error) {
		s := types.SpanOf(a[0])
		return sleep(c, float64(30*s.Months+s.Days)*86400+float64(s.Micros)/1e6)
	}).depends(OnSession).volatile()

	sequenceFunction("nextval", nil, func(s Session, oid uint32, _ []value) (int64, error) { return s.NextValue(oid) })
	sequenceFunction("currval", nil, func(s Session, oid uint32, _ []value) (int64, error) { return s.CurrentValue(oid) })
	for _, args := range []signature{{tInt8}, {tInt8, tBool}} {
		sequenceFunction("setval", args, func(s Session, oid uint32, a []value) (int64, error) {
			return a[0].Int(), s.SetValue(oid, a[0].Int(), len(a) == 1 || a[1].Bool())
		})
	}
}

// textOrNull returns NULL for an empty string.
func textOrNull(s string) value {
	if s == "" {
		return null
	}
	return types.NewStr(s)
}

func currentSchemas(c *Call, a []value) (value, error) {
	var names []string
	path := c.Env.Session.SearchPath()
	if a[0].Bool() && !slices.Contains(path, catalog.SystemSchema) {
		names = append(names, catalog.SystemSchema)
	}
	for _, name := range path {
		if _, ok := c.Env.Catalog.Schema(name); ok && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return textArray(names), nil
}

func currentSetting(c *Call, a []value) (value, error) {
	setting, err := c.Env.Session.Setting(a[0].Str())
	if err != nil && len(a) == 2 && a[1].Bool() && pgerr.From(err).Code == pgerr.UndefinedObject {
		return null, nil
	}
	return types.NewStr(setting), err
}

func setConfig(c *Call, a []value) (value, error) {
	switch {
	case a[0].IsNull():
		return null, pgerr.New(pgerr.NullValueNotAllowed, "SET requires parameter name")
	case a[1].IsNull():
		return null, pgerr.Unsupported("set_config with a NULL value").WithHint("Use RESET.")
	}
	if err := c.Env.Session.SetSetting(a[0].Str(), a[1].Str(), a[2].Bool()); err != nil {
		return null, err
	}
	return currentSetting(c, a[:1])
}

func sleep(c *Call, seconds float64) (value, error) {
	if seconds <= 0 || math.IsNaN(seconds) {
		return void, nil
	}
	timer := time.NewTimer(time.Duration(min(seconds*1e9, 1<<62)))
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-c.Env.Context.Done():
	}
	return void, c.interrupted()
}

// sequenceFunction registers a function of a sequence and more arguments.
func sequenceFunction(name string, more signature, eval func(s Session, oid uint32, more []value) (int64, error)) {
	scalar(name, append(signature{types.RegClass}, more...), tInt8, func(c *Call, a []value) (value, error) {
		n, err := eval(c.Env.Session, uint32(a[0].Int()), a[1:])
		return types.NewInt(n), err
	}).depends(OnSession).volatile()
}
