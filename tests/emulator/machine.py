"""The emulated device: guarded memory, lazy streams, launches, and counts of everything."""

import ctypes
import mmap
import threading
from collections import Counter, deque

import numpy as np

from tests.emulator import compiler

POISON = 0xCD
_libc = ctypes.CDLL(None)
_libc.mprotect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class CUDADriverError(RuntimeError):
    pass


class Block:
    """Pooled memory between two guard pages."""

    def __init__(self, size):
        self.size = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
        whole = np.frombuffer(
            mmap.mmap(-1, self.size + 2 * mmap.PAGESIZE, mmap.MAP_PRIVATE), np.uint8
        )
        for offset in (0, mmap.PAGESIZE + self.size):
            assert _libc.mprotect(whole.ctypes.data + offset, mmap.PAGESIZE, 0) == 0
        self.bytes = whole[mmap.PAGESIZE : -mmap.PAGESIZE]
        self.bytes[:] = POISON
        self.used = self.bytes


class Allocation:
    """As in CuPy, a block goes back to its stream's pool at once, whatever is still queued."""

    def __init__(self, machine, size):
        self.device = machine.device
        machine.contexts.add(self.device)
        stream = machine.stream
        self._pool, rounded = machine.pools.setdefault(stream, []), -(-max(size, 1) // 16) * 16
        with machine.lock:
            fitting = [
                block
                for block in list(self._pool)
                if rounded <= block.size <= 2 * rounded + mmap.PAGESIZE
            ]
            if fitting:
                block = min(fitting, key=lambda block: block.size)
                self._pool.remove(block)
            else:
                if machine.held + rounded > machine.capacity:
                    machine.release()
                if machine.held + rounded > machine.capacity:
                    raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
                block = Block(rounded)
                machine.blocks.append(block)
                machine.peak = max(machine.peak, machine.held)
            machine.counts["allocations"] += 1
            at_end = machine.guard == "end" or (
                machine.guard == "both" and machine.counts["allocations"] % 2
            )
        self._block = block
        self.bytes = memory = (block.bytes[-rounded:] if at_end else block.bytes)[:size]
        stream.queue(lambda: memory.fill(POISON))

    def __del__(self):
        if hasattr(self, "_block"):
            self._pool.append(self._block)


class Queue:
    """A stream's work. It runs only when something must wait for it."""

    def __init__(self, machine):
        self._machine, self._work = machine, deque()
        self.queued = self.done = 0
        self.threads = set()  # The names of those that have queued work here.

    def queue(self, work):
        with self._machine.lock:
            self._work.append(work)
            self.queued += 1
            self.threads.add(threading.current_thread().name)

    def run(self, until=None):
        with self._machine.lock:
            while self.done < (self.queued if until is None else until):
                self.done += 1
                self._work.popleft()()

    def wait(self, until=None):
        with self._machine.lock:
            self._machine.counts["waits"] += 1
            self.run(until)


class Machine:
    def __init__(self):
        self.lock = threading.RLock()
        self.counts = Counter()
        self.kernels = set()  # The names of those launched.
        self.blocks, self.pools, self.peak = [], {}, 0
        self.capacity = self.reported_free = 8 << 30
        self.devices = 2
        self.contexts = set()  # The devices that have been selected, or given memory.
        self.guard = "both"  # Or "start" or "end".
        self.edit_source = str
        self.both_orders = True
        self.local = threading.local()
        self.null_streams = {}
        self.pinned = []

    @property
    def device(self):
        return getattr(self.local, "device", 0)

    @property
    def stream(self):
        """This thread's current Queue on its current device."""
        null = self.null_streams.setdefault(self.device, Queue(self))
        return vars(self.local).get(f"stream{self.device}") or null

    @property
    def held(self):
        return sum(block.size for block in self.blocks)

    def release(self, stream=None):
        """Like cudaFree, this finishes all queued work first."""
        with self.lock:
            for queue, pool in list(self.pools.items()):
                queue.run()
                while pool and stream in (None, queue):
                    self.blocks.remove(pool.pop())

    def launch(self, library, name, grid, block, arguments):
        """`arguments` are (kind, bytes). Runs threads in both orders, and compares all memory."""
        signature = getattr(library, f"signature_{name}")
        signature.restype = ctypes.c_char_p
        wanted = signature().decode().split()
        given = [kind for kind, _ in arguments]
        nulls = [("p8" if kind == "i8" and not any(data) else kind) for kind, data in arguments]
        assert wanted in (given, nulls), f"{name} takes {wanted}, not {given}"
        assert (type(grid), type(block), len(grid), len(block)) == (tuple, tuple, 1, 1)
        assert 0 < grid[0] < 2**31
        assert block[0] in range(32, 1025, 32)
        self.counts["launches"] += 1
        self.kernels.add(name)

        def run_once(reverse):
            buffers = [ctypes.create_string_buffer(data, 8) for _, data in arguments]
            pointers = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
            outcome = getattr(library, f"launch_{name}")(pointers, int(grid[0]), block[0], reverse)
            assert outcome == 0, (
                f"{name}: the threads of a {('', 'warp', 'block')[outcome]} stop at different "
                "barriers"
            )

        def run():
            memory = [block.bytes.view(np.uint64) for block in self.blocks]
            before = [words.copy() for words in memory]
            run_once(False)
            for words, saved in zip(memory, before, strict=True):
                words[:], saved[:] = saved, words.copy()
            run_once(True)
            assert all(map(np.array_equal, memory, before)), (
                f"{name} depends on the order of its threads"
            )

        self.stream.queue(run if self.both_orders else lambda: run_once(False))

    def compile(self, source):
        return compiler.load(self.edit_source(source))
