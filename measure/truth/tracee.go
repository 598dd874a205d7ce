//go:build linux && amd64

package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"
	"unsafe"
)

var (
	le        = binary.LittleEndian
	errExited = errors.New("program exited")
)

// interrupt stops a free run. Wine neither handles nor blocks it.
const interrupt = syscall.SIGWINCH

const trapFlag = 0x100

// tracee is the main thread of a Wine process under ptrace.
type tracee struct {
	pid  int
	mem  *os.File
	regs syscall.PtraceRegs
}

// launch starts the program and runs it to its entry point.
func launch(wine string, args []string) (*tracee, error) {
	cmd := exec.Command(wine, args...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Ptrace: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	t := &tracee{pid: cmd.Process.Pid}
	if _, err := t.wait(); err != nil {
		return nil, err
	}
	for t.regs.Gs_base == 0 { // until the thread has a TEB
		if err := t.resume(syscall.PTRACE_SYSCALL); err != nil {
			return nil, err
		}
	}
	var err error
	t.mem, err = os.OpenFile(fmt.Sprintf("/proc/%d/mem", t.pid), os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	for len(t.modules()) == 0 {
		if err := t.resume(syscall.PTRACE_SYSCALL); err != nil {
			return nil, err
		}
	}
	return t, t.runTo(t.entryPoint(t.modules()[0].base))
}

func (t *tracee) singleStep() error { return t.resume(syscall.PTRACE_SINGLESTEP) }

func (t *tracee) kill() { _ = syscall.Kill(t.pid, syscall.SIGKILL) }

func (t *tracee) runTo(address uint64) error {
	const int3 = 0xcc
	saved := t.read(address, 1)
	if _, err := t.mem.WriteAt([]byte{int3}, int64(address)); err != nil {
		return err
	}
	for t.regs.Rip != address+1 {
		if err := t.resume(syscall.PTRACE_CONT); err != nil {
			return err
		}
	}
	if _, err := t.mem.WriteAt(saved, int64(address)); err != nil {
		return err
	}
	t.regs.Rip = address
	return syscall.PtraceSetRegs(t.pid, &t.regs)
}

// runFor lets the thread run at full speed for about d.
func (t *tracee) runFor(d time.Duration) error {
	// A pushf/popf pair may have carried the stepping flag into the program's own flags.
	t.regs.Eflags &^= trapFlag
	if err := syscall.PtraceSetRegs(t.pid, &t.regs); err != nil {
		return err
	}
	if syscall.PtraceCont(t.pid, 0) != nil {
		return errExited
	}
	pause := syscall.NsecToTimespec(d.Nanoseconds())
	_ = syscall.Nanosleep(&pause, nil)
	_ = syscall.Tgkill(t.pid, t.pid, interrupt)
	return t.await(syscall.PTRACE_CONT)
}

// preferTracer lets the calling thread end a free run on time even on a busy
// processor. It needs root; without it the runs are longer and samples fewer.
func preferTracer() {
	const schedFIFO = 1
	priority := int32(1)
	_, _, _ = syscall.RawSyscall(syscall.SYS_SCHED_SETSCHEDULER, 0, schedFIFO, uintptr(unsafe.Pointer(&priority)))
}

func (t *tracee) resume(request int) error {
	t.request(request, 0)
	return t.await(request)
}

// await waits for a trap or an interrupt, handing other signals to the program.
func (t *tracee) await(request int) error {
	for {
		signal, err := t.wait()
		if err != nil || signal == syscall.SIGTRAP || signal == interrupt {
			return err
		}
		t.request(request, signal)
	}
}

// request fails only when the program has gone, which the next wait reports.
func (t *tracee) request(request int, signal syscall.Signal) {
	_, _, _ = syscall.RawSyscall6(syscall.SYS_PTRACE, uintptr(request), uintptr(t.pid), 0, uintptr(signal), 0, 0)
}

func (t *tracee) wait() (syscall.Signal, error) {
	var status syscall.WaitStatus
	_, err := syscall.Wait4(t.pid, &status, syscall.WALL, nil)
	if errors.Is(err, syscall.EINTR) {
		return t.wait()
	}
	if err != nil || !status.Stopped() || syscall.PtraceGetRegs(t.pid, &t.regs) != nil {
		return 0, errExited
	}
	return status.StopSignal(), nil
}

// state returns the general registers in Windows' numbering, and the XMM registers.
func (t *tracee) state() state {
	r := &t.regs
	s := state{rip: r.Rip, gpr: [16]uint64{r.Rax, r.Rcx, r.Rdx, r.Rbx, r.Rsp, r.Rbp, r.Rsi, r.Rdi,
		r.R8, r.R9, r.R10, r.R11, r.R12, r.R13, r.R14, r.R15}}
	const xmmAt = 160 / 8
	var fxsave [64]uint64
	_, _, _ = syscall.RawSyscall6(syscall.SYS_PTRACE, syscall.PTRACE_GETFPREGS, uintptr(t.pid), 0,
		uintptr(unsafe.Pointer(&fxsave)), 0, 0)
	copy(s.xmm[:], fxsave[xmmAt:])
	return s
}

// read returns zeros where the memory is not mapped.
func (t *tracee) read(address, n uint64) []byte {
	b := make([]byte, n)
	_, _ = t.mem.ReadAt(b, int64(address))
	return b
}

func (t *tracee) u32(address uint64) uint32 { return le.Uint32(t.read(address, 4)) }
func (t *tracee) u64(address uint64) uint64 { return le.Uint64(t.read(address, 8)) }
