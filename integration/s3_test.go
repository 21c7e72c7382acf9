package integration

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// refuseConditions returns the URL of a proxy that answers a conditional write as Backblaze B2 does.
func refuseConditions(t *testing.T, endpoint string) string {
	server, err := url.Parse(endpoint)
	if err != nil || server.Host == "" {
		t.Fatalf("bad endpoint %q: %v", endpoint, err)
	}
	forward := httputil.NewSingleHostReverseProxy(server)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-Match")+r.Header.Get("If-None-Match") == "" {
			forward.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(http.StatusNotImplemented)
		fmt.Fprint(w, "<Error><Code>NotImplemented</Code></Error>")
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL
}

func TestS3StoreMountsOnANewMachine(t *testing.T) {
	bucket := os.Getenv("YESTERFS_TEST_S3")
	if bucket == "" {
		t.Skip("it needs the server of `make test-s3`")
	}
	for kind, flags := range map[string][]string{"plain": nil, "encrypted": {"--encrypt"}, "without conditions": {"--encrypt"}} {
		t.Run(kind, func(t *testing.T) {
			e, store := harness.New(t), bucket+"/"+rand.Text()
			for _, name := range []string{"AWS_ENDPOINT_URL", "AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"} {
				e.Setenv(name, os.Getenv(name))
			}
			if kind == "without conditions" {
				e.Setenv("AWS_ENDPOINT_URL", refuseConditions(t, os.Getenv("AWS_ENDPOINT_URL")))
			}
			e.Setenv("YESTERFS_PASSWORD", "secret")
			e.MustRun(append([]string{"init", store}, flags...)...)
			days, large := map[string]harness.Snapshot{}, harness.Random(1, 10<<20)
			for _, day := range []string{"2009-07-20", "2009-07-21", "2009-07-22"} {
				large = large[:3<<20] + day + large[3<<20:]
				harness.WriteTree(t, e.Path("source"), harness.Tree{"large": large, "notes/today": "It is " + day, "notes/" + day: day})
				e.MustRun("backup", "source", store, "--at", day)
				days[day] = harness.Snap(t, e.Path("source"))
			}
			e.MustRun("prune", store, "--point", "2009-07-21_000000")
			delete(days, "2009-07-21")

			e.Setenv("XDG_CACHE_HOME", e.Path("empty-cache"))
			mount := e.Mount(store)
			for day, want := range days {
				want.Compare(t, mount.Path(day))
			}
			e.MustRun("restore", store, "2009-07-20", "restored")
			days["2009-07-20"].Compare(t, e.Path("restored"))
			e.MustRun("verify", store)
		})
	}
}
