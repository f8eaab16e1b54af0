// A helper to copy into your own tests. It needs the wiredouble program on PATH.

package example

import (
	"encoding/json"
	"os"
	"os/exec"
	"testing"
)

// Emulator is a running `wiredouble serve`.
type Emulator struct {
	URI        string `json:"uri"`
	Path       string `json:"path"`
	Host       string `json:"host"`
	Port       int    `json:"port"`
	SecretFile string `json:"secret_file"`

	t        *testing.T
	requests *json.Encoder
	answers  *json.Decoder
}

// Keys is one request, such as Keys{"do": "advance", "by": "10s"}.
type Keys map[string]any

// Serve starts an emulator, which is verified and stopped when the test ends.
func Serve(t *testing.T, protocol string, flags ...string) *Emulator {
	t.Helper()
	arguments := append([]string{"serve", protocol, "--control", "stdio"}, flags...)
	command := exec.Command("wiredouble", arguments...)
	command.Stderr = os.Stderr
	input, err := command.StdinPipe()
	must(t, err)
	output, err := command.StdoutPipe()
	must(t, err)
	must(t, command.Start())
	t.Cleanup(func() {
		input.Close()
		if err := command.Wait(); err != nil {
			t.Errorf("wiredouble: %v", err)
		}
	})
	emulator := &Emulator{t: t, requests: json.NewEncoder(input), answers: json.NewDecoder(output)}
	must(t, emulator.answers.Decode(emulator))
	return emulator
}

// Do returns once the request has had its effect. Its result goes into result, unless that is nil.
func (e *Emulator) Do(request Keys, result any) {
	e.t.Helper()
	must(e.t, e.requests.Encode(request))
	answer := struct {
		Result any
		Error  string
	}{Result: result}
	must(e.t, e.answers.Decode(&answer))
	if answer.Error != "" {
		e.t.Fatal(answer.Error)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
