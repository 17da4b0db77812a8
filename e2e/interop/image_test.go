package interop_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
)

// TestImage builds the Dockerfile with no container engine and no registry. The
// builder is made of this machine's Go and a static busybox.
func TestImage(t *testing.T) {
	storage := t.TempDir()
	t.Setenv("BUILDAH_ISOLATION", "chroot")
	buildah := func(args ...string) string {
		return strings.TrimSpace(rig.Run(t, "buildah", append([]string{"--storage-driver", "vfs", "--root", storage + "/root", "--runroot", storage + "/run"}, args...)...))
	}
	goEnv := func(name string) string { return strings.TrimSpace(rig.Run(t, "go", "env", name)) }
	busybox, err := exec.LookPath("busybox")
	rig.Check(t, err)
	goroot, err := filepath.EvalSymlinks(goEnv("GOROOT"))
	rig.Check(t, err)
	rig.Run(t, "go", "mod", "download", "-C", rig.Path("."))

	builder := buildah("from", "scratch")
	buildah("copy", builder, busybox, "/bin/sh")
	buildah("copy", builder, "/etc/ssl/certs/ca-certificates.crt", "/etc/ssl/certs/")
	buildah("config", "--env", "PATH=/go/bin", "--env", "GOPROXY=off", "--env", "GOMODCACHE=/modules", "--env", "GOCACHE=/cache", "--env", "GOTMPDIR=/cache", builder)
	buildah("commit", "--quiet", builder, "builder")
	buildah("build", "--quiet", "--pull-never", "--build-arg", "BUILDER=localhost/builder", "--build-arg", "VERSION=v9.9.9",
		"--volume", goroot+":/go:ro", "--volume", goEnv("GOMODCACHE")+":/modules", "--volume", goEnv("GOCACHE")+":/cache", "--tag", "txngate", rig.Path("."))

	if config := buildah("inspect", "--type", "image", "--format", "{{.OCIv1.Config.User}} {{.OCIv1.Config.Entrypoint}}", "txngate"); config != "65532:65532 [/txngate]" {
		t.Errorf("the image's user and entry point are %s", config)
	}
	container := buildah("from", "--pull-never", "txngate")
	if version := buildah("run", container, "/txngate", "version"); !strings.HasPrefix(version, "txngate v9.9.9 ") {
		t.Errorf("the version is %q", version)
	}
	buildah("copy", container, rig.Path("policy/examples"), "/examples")
	if out := buildah("run", container, "/txngate", "validate", "/examples/sidecar.yaml"); !strings.Contains(out, "a valid sidecar configuration") {
		t.Errorf("validate said %q", out)
	}
	buildah("copy", container, busybox, "/bin/id")
	if user := buildah("run", container, "/bin/id", "-u"); user != "65532" {
		t.Errorf("it runs as %s", user)
	}
	_, err = os.Stat(filepath.Join(buildah("mount", container), "etc/ssl/certs/ca-certificates.crt"))
	rig.Check(t, err)
}
