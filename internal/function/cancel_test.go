package function_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// hardInputs returns, for each type, values on which a method that is worse than linear takes many seconds.
func hardInputs() map[*types.Type][]string {
	const n = 100_000
	repeat := strings.Repeat
	numbers := make([]string, n/4)
	for i := range numbers {
		numbers[i] = fmt.Sprint(i * 7919 % len(numbers))
	}
	list := strings.Join(numbers, ",")
	documents := []string{
		"[" + list + "]",
		"[" + repeat("0.5,", n/8) + list[:strings.LastIndex(list[:n/2], ",")] + "]",
		repeat("[", 999) + repeat("1,", 7000) + "1" + repeat("]", 999),
		`{"` + strings.Join(numbers[:n/8], `":[],"`) + `":[]}`,
	}
	return map[*types.Type][]string{
		types.Text: {
			// Three for any function, two for regular expressions, and two for format.
			repeat("é", n),
			repeat("è", n) + "é",
			"%" + repeat("é", n/2) + "è",
			repeat("(?:é*é?){250}", 100) + "è",
			"(?i)" + repeat(`[\w]ab\M`, 5000),
			repeat("%*1$2$s", n/8),
			repeat(" ", n) + "1",
		},
		types.Bytea: {repeat("a", n), repeat("a", n/2) + "b"},
		types.Numeric: {
			repeat("9", 60_000) + "." + repeat("3", 16_000), "0." + repeat("3", 16_000), "1100." + repeat("7", 990),
		},
		types.JSON: documents, types.JSONB: documents,
		types.Text.Array:    {"{" + list + "}", "{" + repeat("0,", 999) + "0}"},
		types.Int4.Array:    {"{10}"},
		types.Float8.Array:  {"{" + repeat("0.5,", n/4) + "1}"},
		types.Numeric.Array: {"{" + list + "}", "{" + repeat("7", 131_000) + "}"},
		types.Int4:          {"1", "900"},
		types.Int8:          {"32000"},
	}
}

// combinations returns every choice of hard values for the first two arguments, and a few for the others.
func combinations(args signature, inputs map[*types.Type][]value) [][]value {
	rows := [][]value{nil}
	for i, t := range args {
		choices := inputs[t]
		if i >= 2 {
			choices = choices[len(choices)-1:]
		}
		if i >= 2 && t == types.Text && i == len(args)-1 {
			choices = []value{types.NewStr(""), choices[0]}
		}
		var longer [][]value
		for _, row := range rows {
			for _, v := range choices {
				longer = append(longer, append(slices.Clone(row), v))
			}
		}
		rows = longer
	}
	return rows
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano())
}

// overrun makes a call with a timeout, and returns the processor time that it took after that.
// It gives up waiting at a limit. It reports whether the call lasted until the timeout.
func overrun(c *call, timeout, limit time.Duration) (time.Duration, bool) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = c.evaluate(&function.Env{Context: ctx})
	}()
	select {
	case <-done:
		return 0, false
	case <-ctx.Done():
	}
	start := processorTime()
	for processorTime()-start <= limit {
		select {
		case <-done:
			return processorTime() - start, true
		case <-time.After(20 * time.Millisecond):
		}
	}
	return processorTime() - start, true
}

// TestLongCallsCanBeCancelled walks the registry, but for the functions of shapes. It calls
// each that takes a value of any length on the hard ones, and sees it end soon after a timeout.
func TestLongCallsCanBeCancelled(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for timeouts")
	}
	inputs := map[*types.Type][]value{}
	for of, texts := range hardInputs() {
		for _, text := range texts {
			v, err := of.Parse(text, nil)
			if err != nil {
				t.Fatal(of.Name, err)
			}
			inputs[of] = append(inputs[of], v)
		}
	}
	for of, list := range samples {
		if inputs[of] == nil {
			v, _ := of.Parse(strings.Split(list, "|")[0], nil)
			inputs[of] = []value{v}
		}
	}
	texts := inputs[types.Text]
	inputs[types.Varchar] = texts[:1]

	const prompt = time.Second
	calls, stopped := 0, 0
	for _, e := range entries() {
		if e.Schema == "public" || e.Window != nil || e.needsSession() {
			continue
		}
		element := types.Numeric
		if e.Variadic {
			element = types.Text
		}
		args, _ := instantiate(e.Args, element)
		c, err := resolve(e.Func, e.isCast, args)
		if err != nil || !slices.ContainsFunc(args, func(t *types.Type) bool { return len(inputs[t]) > 1 && t.Len < 0 }) {
			continue
		}
		if args[0] == types.Name || args[0] == types.Bpchar || strings.HasPrefix(e.Name, "!") {
			continue // these share the code for text, and for the operator that they negate
		}
		if e.Name == "format" && e.Variadic {
			c.Args = append(c.Args, element)
		}
		inputs[types.Text] = texts[:3]
		if e.Depends&function.OnLetters != 0 {
			inputs[types.Text] = slices.Concat(texts[:1], texts[2:5])
		} else if e.Name == "format" {
			inputs[types.Text] = texts[5:]
		}
		// Once a function has run into the full timeout, a shorter one saves the test's time.
		timeout := 200 * time.Millisecond
		for i, row := range combinations(c.Args, inputs) {
			c.rows = [][]value{row}
			late, timedOut := overrun(c, timeout, prompt)
			if late > prompt {
				t.Fatalf("%s ran on for over %v after its timeout, on input %d", e, prompt, i)
			}
			calls++
			if timedOut {
				stopped, timeout = stopped+1, 5*time.Millisecond
			}
		}
	}
	t.Logf("%d calls, of which %d ran into the timeout", calls, stopped)
}

// needsSession reports whether e can only be called with a catalog and a session. Templates read just a setting.
func (e entry) needsSession() bool {
	isTemplate := slices.Contains([]string{"to_char", "to_number", "to_date", "to_timestamp"}, e.Name)
	return e.Depends&function.OnSession != 0 && !isTemplate
}
