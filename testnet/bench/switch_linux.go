package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// The switch wakes this often, which costs less than waking for each frame.
	// Each end of a frame's way is then off by up to half of it, in either direction.
	switchTick = 500 * time.Microsecond
	// framesPerTick keeps one sender from holding up the others.
	framesPerTick = 64
	// Frames later than this are reported, since they spoil the figures.
	tolerance = 2 * time.Millisecond
	// firstDevice is the descriptor that exec gives to the first of ExtraFiles.
	firstDevice = 3
)

// switchSettings are the argument of the switch's process.
type switchSettings struct {
	Nodes, Megabits int
	Delay           time.Duration
	Loss            float64
	Seed            uint64
}

// startSwitch gives each namespace a device named uplink, which lasts until stop is called.
// The switch is a process of its own, so that it never waits for this one's scheduler or collector.
func startSwitch(namespaces []string, l link, seed uint64) (stop func() error, err error) {
	settings, err := json.Marshal(switchSettings{len(namespaces), l.megabits, l.delay, l.loss, seed})
	if err != nil {
		return nil, err
	}
	cmd := exec.Command("/proc/self/exe", switchCommand, string(settings))
	cmd.Env, cmd.Stderr = []string{"GOMAXPROCS=1"}, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // it ends with its input, and not at an interrupt
	defer func() {
		for _, device := range cmd.ExtraFiles {
			device.Close()
		}
	}()
	for _, namespace := range namespaces {
		err := within(namespace, func() error {
			fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
			if err != nil {
				return err
			}
			cmd.ExtraFiles = append(cmd.ExtraFiles, os.NewFile(uintptr(fd), namespace))
			return makeUplink(fd)
		})
		if err != nil {
			return nil, fmt.Errorf("make a TUN device: %w", err)
		}
	}
	input, err := cmd.StdinPipe()
	if err == nil {
		err = startInRealTime(cmd)
	}
	if err != nil {
		return nil, err
	}
	return func() error { return errors.Join(input.Close(), cmd.Wait()) }, nil
}

func makeUplink(fd int) error {
	request, err := unix.NewIfreq("uplink")
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return err
	}
	return unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4)
}

// startInRealTime puts all of a process's threads before the nodes', since a network does not wait for a core.
func startInRealTime(cmd *exec.Cmd) error {
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so only the child keeps the priority
		if err := unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0); err != nil {
			log.Print("the switch has no real-time priority, and may be late: ", err)
		}
		started <- cmd.Start()
	}()
	return <-started
}

// packetSwitch carries frames between TUN devices, over an uplink for each.
type packetSwitch struct {
	files   []unix.PollFd // each node's device, and then the standard input
	uplinks []*uplink
	began   time.Time

	delivered, late int
}

// runSwitch is the switch's process. It lasts until its input ends.
func runSwitch(argument string) error {
	var settings switchSettings
	if err := json.Unmarshal([]byte(argument), &settings); err != nil {
		return err
	}
	s, l := &packetSwitch{began: time.Now()}, link{megabits: settings.Megabits, delay: settings.Delay, loss: settings.Loss}
	for i := range settings.Nodes {
		if err := unix.SetNonblock(firstDevice+i, true); err != nil {
			return err
		}
		s.files = append(s.files, unix.PollFd{Fd: int32(firstDevice + i), Events: unix.POLLIN})
		s.uplinks = append(s.uplinks, newUplink(l, settings.Seed, i))
	}
	s.files = append(s.files, unix.PollFd{Fd: int32(unix.Stdin), Events: unix.POLLIN})
	defer s.report()
	buffer := make([]byte, offloadHeader+1<<16)
	for s.files[settings.Nodes].Revents == 0 {
		nap(switchTick - s.now()%switchTick)
		if err := s.collect(buffer); err != nil {
			return err
		}
		s.deliver()
	}
	return nil
}

// nap keeps its sleep from Go's runtime, whose timers are too coarse, and which would wake other threads.
func nap(d time.Duration) {
	length := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&length)), 0, 0) // a signal only shortens it
}

func (s *packetSwitch) now() time.Duration { return time.Since(s.began) }

// collect puts what the nodes have sent since the last tick on their uplinks.
func (s *packetSwitch) collect(buffer []byte) error {
	if _, err := unix.Poll(s.files, 0); err != nil && !errors.Is(err, unix.EINTR) {
		return fmt.Errorf("look for frames: %w", err)
	}
	sentAt := s.now() - switchTick/2
	for i, u := range s.uplinks {
		for turn := 0; s.files[i].Revents != 0 && turn < framesPerTick; turn++ {
			size, err := unix.Read(firstDevice+i, buffer)
			if errors.Is(err, unix.EAGAIN) {
				break
			} else if err != nil {
				return fmt.Errorf("read node %d's frames: %w", i, err)
			}
			if _, ok := nodeOf(buffer[:size], len(s.uplinks)); ok {
				u.send(sentAt, buffer[:size])
			}
		}
	}
	return nil
}

// deliver hands over the frames whose time is nearer to this tick than to the next.
func (s *packetSwitch) deliver() {
	now := s.now()
	for _, u := range s.uplinks {
		for at, ok := u.next(); ok && at < now+switchTick/2; at, ok = u.next() {
			frame := u.take()
			to, _ := nodeOf(frame, len(s.uplinks))
			_, _ = unix.Write(firstDevice+to, frame) // a device that is down loses it
			if s.delivered++; s.now()-at > tolerance {
				s.late++
			}
		}
	}
}

func (s *packetSwitch) report() {
	var sent, lost, overflowed int
	for _, u := range s.uplinks {
		sent, lost, overflowed = sent+u.sent, lost+u.lost, overflowed+u.overflowed
	}
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &used) // every Linux has that clock
	log.Printf("  switch: %d frames, %d lost, %d more dropped by full queues, %.2f%% over %v late; %.0f%% of a core",
		sent, lost, overflowed, 100*float64(s.late)/float64(max(s.delivered, 1)), tolerance, 100*float64(used.Nano())/float64(s.now()))
}
