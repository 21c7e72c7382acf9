package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const sourcePackage = "linux-source-6.1"

var (
	headersPackage = regexp.MustCompile(`(?m)^linux-headers-[0-9]\S*-common\b`)
	sourceVersion  = regexp.MustCompile(`\d+\.\d+\.\d+-\S+`)
	digits         = regexp.MustCompile(`\d+`)
)

// headers is every release of Debian's kernel headers, oldest first.
func (b *bench) headers(ctx context.Context) ([]state, error) {
	names, err := b.releases(ctx, "headers", "", headersPackage, "search", "--names-only", `^linux-headers-.*-common$`)
	if err != nil {
		return nil, err
	}
	states := make([]state, len(names))
	for i, name := range names {
		states[i].path, err = b.cached(filepath.Join("headers", name), func(path string) error {
			root, err := b.unpack(ctx, name, "", filepath.Dir(path))
			if err != nil {
				return err
			}
			return os.Rename(filepath.Join(root, "usr/src", name), path)
		})
		if err != nil {
			return nil, err
		}
	}
	return states, nil
}

// tarball is the three newest releases of Debian's kernel source, each as one
// uncompressed tar.
func (b *bench) tarball(ctx context.Context) ([]state, error) {
	versions, err := b.releases(ctx, "tarball", ".tar", sourceVersion, "madison", sourcePackage)
	if err != nil {
		return nil, err
	}
	var states []state
	for _, version := range versions[max(len(versions)-3, 0):] {
		path, err := b.cached(filepath.Join("tarball", version+".tar"), func(path string) error {
			root, err := b.unpack(ctx, sourcePackage, version, filepath.Dir(path))
			if err != nil {
				return err
			}
			tar := filepath.Join(root, "usr/src", sourcePackage+".tar")
			if err := execute(ctx, "xz", "-d", "-T0", tar+".xz"); err != nil {
				return err
			}
			return os.Rename(tar, path)
		})
		if err != nil {
			return nil, err
		}
		states = append(states, state{path: path, name: "linux.tar"})
	}
	return states, nil
}

// kernel is the releases of tarball, unpacked.
func (b *bench) kernel(ctx context.Context) ([]state, error) {
	states, err := b.tarball(ctx)
	for i := 0; i < len(states) && err == nil; i++ {
		tar := states[i].path
		states[i].name = ""
		states[i].path, err = b.cached(filepath.Join("kernel", strings.TrimSuffix(filepath.Base(tar), ".tar")), func(path string) error {
			if err := os.Mkdir(path, 0o755); err != nil {
				return err
			}
			return execute(ctx, "tar", "-xf", tar, "-C", path, "--strip-components=1", "--no-same-owner")
		})
	}
	return states, err
}

// releases returns, oldest first, the releases in a folder of the cache and
// those that pattern finds in the answer to an apt-cache query. Where there is
// no apt-cache, a cache filled elsewhere is enough.
func (b *bench) releases(ctx context.Context, folder, suffix string, pattern *regexp.Regexp, query ...string) ([]string, error) {
	said, aptErr := output(command(ctx, append([]string{"apt-cache"}, query...)...))
	names := pattern.FindAllString(said, -1)
	entries, err := os.ReadDir(filepath.Join(b.cache, folder))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		names = append(names, strings.TrimSuffix(entry.Name(), suffix))
	}
	slices.SortFunc(names, compareVersions)
	if names = slices.Compact(names); len(names) < 2 {
		return nil, errors.Join(fmt.Errorf("the %s history needs two or more releases: run apt-get update on Debian 12", folder), aptErr)
	}
	return names, nil
}

// compareVersions orders strings with their numbers taken by value.
func compareVersions(a, b string) int {
	pad := func(number string) string { return fmt.Sprintf("%020s", number) }
	return strings.Compare(digits.ReplaceAllStringFunc(a, pad), digits.ReplaceAllStringFunc(b, pad))
}

// unpack extracts a package under temp and returns where. It downloads the
// package unless it is cached. An empty version means any.
func (b *bench) unpack(ctx context.Context, name, version, temp string) (string, error) {
	debs, request, prefix := filepath.Join(b.cache, "debs"), name, name+"_"
	if version != "" {
		request, prefix = name+"="+version, prefix+version+"_"
	}
	deb := findPrefix(debs, prefix)
	if deb == "" {
		download := command(ctx, "apt-get", "download", request)
		download.Dir = temp
		if _, err := output(download); err != nil {
			return "", err
		}
		fetched := findPrefix(temp, prefix)
		deb = filepath.Join(debs, filepath.Base(fetched))
		if err := errors.Join(os.MkdirAll(debs, 0o755), os.Rename(fetched, deb)); err != nil {
			return "", err
		}
	}
	root := filepath.Join(temp, "root")
	return root, execute(ctx, "dpkg-deb", "-x", deb, root)
}

// findPrefix returns the path of a file in dir whose name starts so, or "".
func findPrefix(dir, prefix string) string {
	entries, _ := os.ReadDir(dir) // a missing folder holds no such file
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), prefix) {
			return filepath.Join(dir, entry.Name())
		}
	}
	return ""
}
