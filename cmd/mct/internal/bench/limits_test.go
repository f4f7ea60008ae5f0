package bench

import (
	"encoding/json"
	"fmt"
	"net"
	"strings"
	"testing"
)

func TestEndlessScriptIsRefused(t *testing.T) {
	if _, err := scriptedCard("/dev/zero"); !strings.Contains(fmt.Sprint(err), "/dev/zero: too large: the limit is 1 MiB") {
		t.Error(err)
	}
}

func TestOversizedRequestIsRefused(t *testing.T) {
	client, server := net.Pipe()
	defer client.Close()
	go new(Bench).serve(server)
	go func() {
		_ = json.NewEncoder(client).Encode(Request{Reader: strings.Repeat("a", int(maxRequest))}) // the bench hangs up before all is sent
	}()
	var reply Reply
	if err := json.NewDecoder(client).Decode(&reply); err != nil || !strings.Contains(reply.Error, "the limit is 256 KiB") {
		t.Error(reply, err)
	}
}
