//go:build !linux

package sandbox

import "syscall"

// diesWithParent has nothing to offer here; Close stops the children.
func diesWithParent() *syscall.SysProcAttr { return nil }
