"""Makes CPU tensors pose as CUDA ones, on a card with little memory."""

import re
import weakref
from contextlib import contextmanager, nullcontext
from itertools import cycle
from types import SimpleNamespace

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from eegsieve import backends

_CARD = torch.device("cuda:0")
# These need a result on the host, be it only a size or a status.
_WAITING = {
    "item",
    "tolist",
    "nonzero",
    "unique",
    "masked_select",
    "__bool__",
    "__int__",
    "__float__",
}
_WAITING |= {f"linalg_{name}" for name in ("eigh", "cholesky", "solve", "inv", "svd", "lstsq")}


def _names_the_card(value):
    return isinstance(value, str | torch.device) and str(value).startswith("cuda")


def _key(tensor):
    return tensor.untyped_storage()._cdata


class FakeGpu(TorchFunctionMode):
    """A tensor is on the card if its storage is. Mixing places fails, as it does on CUDA.

    With `fft_error`, an FFT that finds no room fails as cuFFT does, with a plain RuntimeError.
    """

    def __init__(self, capacity, fft_error=None):
        super().__init__()
        self.capacity, self.fft_error = capacity, fft_error
        self.sizes, self.uploads, self.pinned, self.waits = {}, [], [], []
        self.n_events_awaited = self.n_refusals = 0

    @property
    def free(self):
        return self.capacity - sum(self.sizes.values())

    def await_event(self):
        self.n_events_awaited += 1

    def holds(self, tensor):
        return _key(tensor) in self.sizes

    def _admit(self, tensor):
        storage = tensor.untyped_storage()
        if self.holds(tensor):
            return
        if storage.nbytes() > self.free:
            self.n_refusals += 1
            raise torch.cuda.OutOfMemoryError("CUDA out of memory. Tried to allocate a lot.")
        self.sizes[_key(tensor)] = storage.nbytes()
        weakref.finalize(storage, self.sizes.pop, _key(tensor), None)

    def _moved(self, tensor, arguments, options):
        given = [*arguments, *options.values()]
        places = [each for each in given if isinstance(each, str | torch.device)]
        dtype = next((each for each in given if isinstance(each, torch.dtype)), tensor.dtype)
        to_card = _names_the_card(places[0]) if places else self.holds(tensor)
        result = tensor.to(dtype, copy=to_card != self.holds(tensor))
        if to_card:
            self.uploads += [result.numel()] * (not self.holds(tensor))
            self._admit(result)
        elif self.holds(tensor) and not options.get("non_blocking"):
            self.waits.append("download")
        return result

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        if name == "__get__" and function.__self__.__name__ in ("device", "is_cuda"):
            posed = _CARD if function.__self__.__name__ == "device" else True
            return posed if self.holds(args[0]) else function(*args)
        if name in ("to", "cpu"):
            return self._moved(args[0], ["cpu"] if name == "cpu" else args[1:], kwargs)
        if name == "pin_memory":
            self.pinned.append(args[0])
            return args[0]
        if name == "copy_" and self.holds(args[0]) and not self.holds(args[1]):
            assert _key(args[1]) in map(_key, self.pinned), "only a pinned copy does not wait"
            self.uploads.append(args[1].numel())
            return function(*args)
        if name in ("numpy", "__array__") and self.holds(args[0]):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")

        leaves = tree_leaves((args, kwargs))
        tensors = [leaf for leaf in leaves if isinstance(leaf, torch.Tensor)]
        on_card = any(map(self.holds, tensors)) or any(map(_names_the_card, leaves))
        strays = [each for each in tensors if each.ndim and not self.holds(each)]
        if on_card and strays and name not in ("__getitem__", "__setitem__"):
            raise AssertionError(f"{name} got tensors from both the host and the card")
        is_masking = name.endswith("etitem__") and any(
            t.dtype == torch.bool for t in tree_leaves(args[1]) if isinstance(t, torch.Tensor)
        )
        self.waits += [name] * (on_card and (name in _WAITING or is_masking))
        if on_card and self.fft_error and name.startswith("fft_"):
            self.waits.append("failure")
            raise RuntimeError(self.fft_error)
        args, kwargs = tree_map(lambda v: "cpu" if _names_the_card(v) else v, (args, kwargs))
        result = function(*args, **kwargs)
        for leaf in tree_leaves(result) if on_card else ():
            if isinstance(leaf, torch.Tensor):
                self._admit(leaf)
        return result


@contextmanager
def fake_gpu(monkeypatch, capacity=2**40, fft_error=None, is_weighed=False):
    """A function mode is per thread, so each thread that computes enters it on its own.

    Unless it `is_weighed`, any work is taken to repay it.
    """
    from eegsieve.backends import placing, tensor
    from eegsieve.backends.tensor import TorchBackend, staging, swt_fused, undecimated, vmd_fused
    from eegsieve.backends.tensor.guarded import GuardedTriton

    card = FakeGpu(capacity, fft_error)
    event = SimpleNamespace(
        synchronize=card.await_event, query=cycle([False, False, True]).__next__
    )
    stand_ins = {
        "is_available": lambda: True,
        "is_initialized": lambda: False,
        "current_stream": lambda device: SimpleNamespace(record_event=lambda: event),
        "device_count": lambda: 1,
        "get_device_name": lambda index: "Stand-in",
        "device": lambda name: nullcontext(),
        "device_of": lambda tensor: nullcontext(),
        "memory_reserved": lambda: 0,
        "memory_allocated": lambda: 0,
        "mem_get_info": lambda: (card.free, card.capacity),
    }

    @contextmanager
    def running(backend):
        is_entered = card in torch.overrides._get_current_function_mode_stack()
        with nullcontext() if is_entered else card, torch.no_grad():
            yield

    with monkeypatch.context() as patch, card:
        patch.setattr(backends, "_driver_loads", lambda: True)
        patch.setattr(TorchBackend, "running", running)
        patch.setattr(tensor, "_staging", staging.Staging())
        if not is_weighed:
            patch.setattr(placing, "repays", lambda *_: True)
        for module in (swt_fused, vmd_fused):
            patch.setattr(module, "guard", GuardedTriton(module.guard.title, module.guard.module))
            module.guard.has_failed = True  # there is no card for it to compile for
        for name, stand_in in stand_ins.items():
            patch.setattr(torch.cuda, name, stand_in)
        try:
            yield card
        finally:
            undecimated._responses.cache_clear()  # it holds tensors of this card


class Traffic(TorchDispatchMode):
    """Counts every operand and result. Views and bare allocations move nothing."""

    n_bytes = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        if not function.is_view and not re.search("empty|_unsafe_view", str(function)):
            leaves = tree_leaves((args, kwargs, result))
            self.n_bytes += sum(leaf.nbytes for leaf in leaves if isinstance(leaf, torch.Tensor))
        return result
