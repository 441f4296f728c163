"""Debian's kernel under QEMU, with no network, an emulated FTDI adapter and a 16550. It sees our files read-only."""

import json
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from itertools import count

from dissectors.modbus.crc import with_crc

MODULES = ("virtio_pci", "virtio_console", "9pnet_virtio", "9p", "uhci_hcd", "ftdi_sio")
INIT = """#!/busybox sh
/busybox --install -s /bin
for module in /modules/*; do insmod $module; done
mount -t 9p -o ro,trans=virtio,cache=loose,msize=262144 root /root
for place in proc:proc sysfs:sys devtmpfs:dev tmpfs:run; do mount -t ${place%:*} none /root/${place#*:}; done
mkdir /root/run/out; mount -t 9p -o trans=virtio out /root/run/out
ln -s /proc/self/fd /root/dev/fd
until shell=$(ls /root/dev/vport*); do sleep 1; done
exec env -i PATH=/usr/bin:/usr/sbin HOME=/run TMPDIR=/run LANG=C.UTF-8 /bin/chroot /root /bin/bash <>$shell >&0 2>&0
"""


def output(command, folder):
    return subprocess.run(command, shell=True, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def build(folder):
    """Leaves a kernel and an initrd in the folder. Installs nothing."""
    if not (folder / "boot").exists():
        package = output("apt-cache depends linux-image-amd64", folder).split("Depends:")[1].split()[0]
        output(f"apt-get download {package} && dpkg -x {package}_*.deb .", folder)
    (version,) = (path.name for path in (folder / "lib/modules").iterdir())
    needed = output(f"depmod -b . {version} && modprobe -d . -S {version} -aD {' '.join(MODULES)}", folder)
    shutil.rmtree(tree := folder / "tree", ignore_errors=True)
    for name in ("bin", "modules", "root"):
        (tree / name).mkdir(parents=True)
    for order, module in enumerate(dict.fromkeys(word for word in needed.split() if ".ko" in word)):
        shutil.copy(folder / module, tree / f"modules/{order:02}.ko")
    shutil.copy(shutil.which("busybox"), tree)
    (tree / "init").write_text(INIT)
    output(f"chmod +x init; find . | cpio --quiet -oH newc >../initrd; cp ../boot/vmlinuz-{version} ../kernel", tree)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("the guest did not get there in time")
        time.sleep(0.1)
    return result


def connected(path):
    end = socket.socket(socket.AF_UNIX)
    wait_for(lambda: end.connect_ex(str(path)) == 0, 30)
    return end


class Bus:
    """The far end of a port. While `is_live`, it carries a poll and its reply every 10 ms."""

    def __init__(self, path):
        self.is_live, self.polled, self.transmitted = False, bytearray(), bytearray()
        self._end = connected(path)
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self):
        with self._end, suppress(OSError):
            for value in count():
                time.sleep(0.01)
                with suppress(BlockingIOError):
                    self.transmitted += self._end.recv(2**16, socket.MSG_DONTWAIT)
                if self.is_live:
                    poll = with_crc(b"\7\4\0\0\0\1") + with_crc(b"\7\4\2" + (value % 2**16).to_bytes(2))
                    with suppress(BlockingIOError):  # a closed port takes nothing
                        self.polled += poll[: self._end.send(poll, socket.MSG_DONTWAIT)]


class Guest:
    def __init__(self, folder):
        self.out, self._folder, self._plugs = folder / "out", folder, count()
        shutil.rmtree(self.out, ignore_errors=True)
        self.out.mkdir()
        # Two processors, as with one the kernel could not echo beside the program that opens the port.
        # UHCI, as behind QEMU's xHCI the adapter stays deaf once libusb's waiting reads have been cancelled.
        arguments = f"""-accel tcg -cpu max -smp 2 -m 1024 -nodefaults -nic none -display none -no-reboot
            -kernel kernel -initrd initrd -qmp unix:monitor,server=on,wait=off -device piix3-usb-uhci
            -chardev socket,id=uart,path=uart,server=on,wait=off -serial file:console.log -serial chardev:uart
            -chardev socket,id=shell,path=shell,server=on,wait=off
            -device virtio-serial -device virtserialport,chardev=shell
            -virtfs local,mount_tag=root,path=/,readonly=on,security_model=none,multidevs=remap
            -virtfs local,mount_tag=out,path={self.out},security_model=none"""
        command = ["qemu-system-x86_64", *arguments.split(), "-append", "console=ttyS0 quiet panic=-1 mitigations=off"]
        self._qemu = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)
        self._monitor = connected(folder / "monitor").makefile("rw")
        (shell := connected(folder / "shell")).settimeout(300)
        self._shell = shell.makefile("rw", errors="replace")
        self.uart = Bus(folder / "uart")  # /dev/ttyS1
        self._order("qmp_capabilities")

    def run(self, command):
        """What the command printed. All commands share one shell."""
        print(f"{command}\necho; echo '<done>'", file=self._shell, flush=True)
        lines = []
        while (line := self._shell.readline()) != "<done>\n":
            if not line:
                raise EOFError(f"the guest has ended; see {self._folder}/console.log")
            lines.append(line)
        return "".join(lines).strip()

    def plug(self):
        """A new FTDI adapter, on a live bus. It becomes /dev/ttyUSB0."""
        path = self._folder / (name := f"ftdi{next(self._plugs)}")
        address = {"type": "unix", "data": {"path": str(path)}}
        backend = {"type": "socket", "data": {"addr": address, "server": True, "wait": False}}
        self._order("chardev-add", id=name, backend=backend)
        bus = Bus(path)
        self._order("device_add", driver="usb-serial", id="ftdi", chardev=name, port="1", serial="LAB4711")
        bus.is_live, self._plugged = True, bus
        return bus

    def unplug(self):
        self._plugged.is_live = False  # QEMU 7.2 has crashed when a busy adapter was removed
        time.sleep(0.1)
        self._order("device_del", id="ftdi")
        wait_for(lambda: not self.run("compgen -G '/sys/bus/usb/devices/?-1'"))

    def close(self):
        self._qemu.kill()
        self._qemu.wait()

    def _order(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._monitor, flush=True)
        for line in self._monitor:
            if "error" in (answer := json.loads(line)):
                raise RuntimeError(answer["error"])
            if "return" in answer:
                return
