package s3

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

func TestAProxysNotFoundIsNoMissingObject(t *testing.T) {
	server, b := mocked(t)
	is(t, b.Put(t.Context(), "packs/a", []byte("x")), nil)
	for _, page := range []string{"404 page not found\n", "", "<html><body>Not <code>found</code></body></html>", `{"message": "no route"}`} {
		proxy := func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
			w.WriteHeader(http.StatusNotFound)
			fmt.Fprint(w, page)
		}
		server.Once(http.MethodGet, "", proxy)
		is(t, b.ReadAt(t.Context(), "packs/a", make([]byte, 1), 0), nil)
		server.SetHook(proxy)
		_, err := b.Get(t.Context(), "packs/a", 1)
		says(t, err, "such as a proxy")
		_, _, err = b.Head(t.Context())
		says(t, err, "such as a proxy")
		says(t, b.Delete(t.Context(), "packs/a"), "such as a proxy")
	}
}

func TestARefusalKeepsTheServersWords(t *testing.T) {
	server, b := mocked(t)
	server.SetHook(func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, "<Error><Code>AccessDenied</Code><Message>not authorized to perform: kms:GenerateDataKey</Message></Error>")
	})
	says(t, b.Put(t.Context(), "config", nil), "kms:GenerateDataKey")
}

func TestAddressingStyle(t *testing.T) {
	server := s3test.New(t)
	asked := make(chan string, 1)
	server.SetHook(func(_ http.ResponseWriter, r *http.Request, _ http.HandlerFunc) { asked <- r.Host + r.URL.Path })
	for style, want := range map[string]string{"virtual": "bucket.localhost/config", "path": "localhost/bucket/config", "auto": "localhost/bucket/config"} {
		setFile(t, "AWS_CONFIG_FILE", "[default]\ns3 =\n  addressing_style = "+style+"\n")
		b, err := Open(t.Context(), server.URL(""), "http://localhost")
		is(t, err, nil)
		// Every connection goes to the mock, so no name is looked up.
		b.transport.Proxy, b.transport.DialContext = nil, func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, strings.TrimPrefix(server.Endpoint, "http://"))
		}
		is(t, b.Put(t.Context(), "config", nil), nil)
		if got := <-asked; got != want {
			t.Errorf("%s asks for %s", style, got)
		}
		b.Close()
	}
	setFile(t, "AWS_CONFIG_FILE", "[default]\ns3 =\n  addressing_style = vritual\n")
	_, err := Open(t.Context(), server.URL(""), "")
	says(t, err, "path, virtual or auto")
}
