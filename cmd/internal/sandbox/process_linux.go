package sandbox

import "syscall"

// diesWithParent also gives the child a group of its own, so that Ctrl-C reaches
// the parent alone, which then stops its children in order.
func diesWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}

// holdForks keeps this process from starting a child until release is called.
func holdForks() (release func()) {
	syscall.ForkLock.RLock()
	return syscall.ForkLock.RUnlock
}
