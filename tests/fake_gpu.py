"""Makes CPU tensors pose as CUDA ones, on a card with little memory."""

import weakref
from contextlib import contextmanager, nullcontext

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from eegsieve import backends

_CARD = torch.device("cuda:0")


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
        self.sizes, self.uploads = {}, []

    @property
    def free(self):
        return self.capacity - sum(self.sizes.values())

    def holds(self, tensor):
        return _key(tensor) in self.sizes

    def _admit(self, tensor):
        storage = tensor.untyped_storage()
        if self.holds(tensor):
            return
        if storage.nbytes() > self.free:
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
        return result

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        if name == "__get__" and function.__self__.__name__ in ("device", "is_cuda"):
            posed = _CARD if function.__self__.__name__ == "device" else True
            return posed if self.holds(args[0]) else function(*args)
        if name in ("to", "cpu"):
            return self._moved(args[0], ["cpu"] if name == "cpu" else args[1:], kwargs)
        if name == "pin_memory":
            return args[0]
        if name in ("numpy", "__array__") and self.holds(args[0]):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")

        leaves = tree_leaves((args, kwargs))
        tensors = [leaf for leaf in leaves if isinstance(leaf, torch.Tensor)]
        on_card = any(map(self.holds, tensors)) or any(map(_names_the_card, leaves))
        strays = [each for each in tensors if each.ndim and not self.holds(each)]
        if on_card and strays and name not in ("__getitem__", "__setitem__"):
            raise AssertionError(f"{name} got tensors from both the host and the card")
        if on_card and self.fft_error and name.startswith("fft_"):
            raise RuntimeError(self.fft_error)
        args, kwargs = tree_map(lambda v: "cpu" if _names_the_card(v) else v, (args, kwargs))
        result = function(*args, **kwargs)
        for leaf in tree_leaves(result) if on_card else ():
            if isinstance(leaf, torch.Tensor):
                self._admit(leaf)
        return result


@contextmanager
def fake_gpu(monkeypatch, capacity=2**40, fft_error=None):
    """A function mode is per thread, so each thread that computes enters it on its own."""
    from eegsieve.backends.tensor import TorchBackend, vmd

    card = FakeGpu(capacity, fft_error)
    stand_ins = {
        "is_available": lambda: True,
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
        patch.setattr(vmd, "_triton", vmd.GuardedTriton())
        vmd._triton.has_failed = True  # there is no card for it to compile for
        for name, stand_in in stand_ins.items():
            patch.setattr(torch.cuda, name, stand_in)
        yield card
