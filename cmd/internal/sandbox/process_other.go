//go:build !linux

package sandbox

import "syscall"

// diesWithParent has nothing to offer here; Close stops the children.
func diesWithParent() *syscall.SysProcAttr { return nil }

// holdForks does nothing here, where package net may take the same lock.
func holdForks() (release func()) { return func() {} }
