package example

import (
	"fmt"
	"os"
	"testing"
)

func TestABanFailsWhileTheCacheIsDown(t *testing.T) {
	varnishd := Serve(t, "varnish")
	varnishd.Do(Keys{"do": "expect", "request": "ban", "count": 2}, nil)
	secret, err := os.ReadFile(varnishd.SecretFile)
	must(t, err)
	client, err := Dial(fmt.Sprintf("%s:%d", varnishd.Host, varnishd.Port), secret)
	must(t, err)
	defer client.Close()

	varnishd.Do(Keys{"do": "stop_child"}, nil)
	if client.Run("ban req.url ~ ^/old") == nil {
		t.Error("a stopped cache took a ban")
	}
	varnishd.Do(Keys{"do": "start_child"}, nil)
	must(t, client.Run("ban req.url ~ ^/new"))

	var bans []struct{ Expression string }
	varnishd.Do(Keys{"do": "bans"}, &bans)
	if len(bans) != 1 || bans[0].Expression != "req.url ~ ^/new" {
		t.Errorf("the bans are %v", bans)
	}
}
