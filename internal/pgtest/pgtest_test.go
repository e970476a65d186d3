package pgtest

import "testing"

func TestMain(m *testing.M) { Main(m) }

func text(t *testing.T, url, query string) (result string) {
	t.Helper()
	if err := Connect(t, url).QueryRow(t.Context(), query).Scan(&result); err != nil {
		t.Fatal(err)
	}
	return result
}

func TestDatabasesSortByTheirLocale(t *testing.T) {
	EachVersion(t, func(t *testing.T, s *Server) {
		for _, locale := range s.Locales() {
			want := "B"
			if locale == EnUS || locale.Provider == "icu" {
				want = "a"
			}
			if got := text(t, s.DatabaseIn(t, locale), "SELECT least('a', 'B')"); got != want {
				t.Errorf("%s: %s sorts first", locale, got)
			}
		}
	})
}

func TestStandbyTakesWritesOncePromoted(t *testing.T) {
	standby := Private(t).Standby(t)
	const query = "SHOW transaction_read_only"
	before := text(t, standby.URL("postgres"), query)
	standby.Promote(t)
	if after := text(t, standby.URL("postgres"), query); before != "on" || after != "off" {
		t.Errorf("read-only was %s, and then %s", before, after)
	}
}
