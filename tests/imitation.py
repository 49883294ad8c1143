"""A second device for torch that computes on the CPU, and keeps CUDA's rules.

No operation mixes it with the host, its tensors have no `.numpy()`, and no gradient passes through an RNN that ran in
evaluation mode. `TRAFFIC` lists what crosses between the two. torch cannot forget a device, so import this only in a
process of its own.
"""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest.mock import patch

import pytorch_lightning as pl
import torch
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch.overrides import TorchFunctionMode
from torch.utils import _pytree as pytree
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes, return_and_correct_aliasing
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

from physiofuse.training.hardware import Placement, Trainer

_setup_privateuseone_for_python_backend("imitated")
DEVICE = torch.device("imitated", 0)
TRAFFIC = []  # ("copy" or "read", whether the values are floats, how many they are)

# On a GPU these wait for the device: for a value, for the size of their result, or for a solver's status.
_WAITING = {"_local_scalar_dense", "equal", "nonzero", "masked_select", "bincount", "_unique2"}
_WAITING |= {"_linalg_svd", "_linalg_eigh", "_linalg_check_errors"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}


class Remote(torch.Tensor):
    """A tensor of the device. `host` has its values."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        layout = {"strides": host.stride(), "storage_offset": host.storage_offset(), "dtype": host.dtype}
        self = torch.Tensor._make_wrapper_subclass(cls, host.shape, device=DEVICE, **layout)
        self.host = host
        return self

    @classmethod
    def __torch_dispatch__(cls, operator, types, args=(), kwargs=None):
        return _execute(operator, args, kwargs or {})

    def numpy(self, *, force=False):
        if force:
            return self.detach().cpu().numpy()
        raise TypeError("A tensor of the device has no .numpy(). Call .cpu() first.")

    def __array__(self, *_, **__):
        return self.numpy()

    def tolist(self):
        return self.numpy(force=True).tolist()

    def __repr__(self):
        return f"Remote({self.host!r})"

    def __deepcopy__(self, memo):
        return self.detach().clone()

    def __reduce_ex__(self, protocol):
        return self.detach().cpu().__reduce_ex__(protocol)


def _is_ours(device):
    return device is not None and torch.device(device).type == DEVICE.type


def _record(kind, tensor):
    TRAFFIC.append((kind, tensor.is_floating_point(), tensor.numel()))


def _check_mixing(name, args, kwargs, tensors):
    hosts = [tensor for tensor in tensors if not isinstance(tensor, Remote) and tensor.ndim]
    if name == "copy_" and isinstance(args[0], Remote) != isinstance(args[1], Remote):
        _record("copy" if isinstance(args[0], Remote) else "read", args[1])
        return
    indices = [index for index in args[1] if index is not None] if name in _INDEXING else []
    for tensor in hosts:
        if not (isinstance(args[0], Remote) and any(tensor is index for index in indices)):
            raise RuntimeError(f"{name} has tensors of the device and of the host")
        _record("copy", tensor)
    sized_by_values = name == "repeat_interleave" and kwargs.get("output_size") is None
    if name in _WAITING or sized_by_values or any(index.dtype == torch.bool for index in indices):
        _record("read", tensors[0])


def _execute(operator, args, kwargs):
    name, target = operator.overloadpacket.__name__, kwargs.get("device")
    leaves = (
        leaf for each in (*args, *kwargs.values()) for leaf in (each if isinstance(each, list | tuple) else [each])
    )
    tensors = [leaf for leaf in leaves if isinstance(leaf, torch.Tensor)]
    is_there = any(isinstance(tensor, Remote) for tensor in tensors)
    if not is_there and not _is_ours(target):
        return operator(*args, **kwargs)
    if is_there and torch._C._dispatch_has_kernel_for_dispatch_key(operator.name(), "CompositeImplicitAutograd"):
        with _Factories():
            return operator.decompose(*args, **kwargs)
    stays = target is None or _is_ours(target)
    if is_there:
        _check_mixing(name, args, kwargs, tensors)
    if name == "_to_copy" and is_there != stays:
        _record("copy" if stays else "read", args[0])

    def lowered(leaf):
        if isinstance(leaf, list | tuple):
            return list(map(lowered, leaf))
        if isinstance(leaf, torch.device) and _is_ours(leaf):
            return torch.device("cpu")
        return leaf.host if isinstance(leaf, Remote) else leaf

    with torch.no_grad():
        result = operator(*lowered(args), **{key: lowered(value) for key, value in kwargs.items()})
    reshapes = torch.Tag.inplace_view in operator.tags
    if name.endswith("_") and isinstance(result, torch.Tensor) and not reshapes:
        return args[0]
    if stays:
        result = (
            Remote(result) if isinstance(result, torch.Tensor) else pytree.tree_map_only(torch.Tensor, Remote, result)
        )
    return return_and_correct_aliasing(operator, args, kwargs, result) if reshapes else result


class _Factories(TorchDispatchMode):
    """Catches what makes a tensor of the device from none."""

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if kwargs and _is_ours(kwargs.get("device")):
            return _execute(operator, args, kwargs)
        return _execute(operator, args, kwargs or {}) if types else operator(*args, **kwargs or {})


class _Recurrence(torch.autograd.Function):
    """A whole RNN as one call, like cuDNN's. Only its first output has values."""

    @staticmethod
    def forward(context, run, training, *inputs):
        if not all(isinstance(tensor, Remote) for tensor in inputs):
            raise RuntimeError("An RNN has tensors of the device and of the host")
        with torch.enable_grad(), _disable_current_modes():
            context.inputs = [tensor.host.detach().requires_grad_() for tensor in inputs]
            context.states, context.training = run(*context.inputs), training
        return Remote(context.states.detach())

    @staticmethod
    def backward(context, gradient):
        if not context.training:
            raise RuntimeError("An RNN that ran in evaluation mode has no backward pass")
        with _disable_current_modes():
            return None, None, *map(Remote, torch.autograd.grad(context.states, context.inputs, gradient.host))


class _Calls(TorchFunctionMode):
    """Catches what torch builds below its dispatcher."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function in (torch.tensor, torch.as_tensor) and _is_ours(kwargs.get("device")):
            return function(*args, **{**kwargs, "device": None}).to(DEVICE)
        if function in (torch.lstm, torch.gru) and isinstance(args[0], Remote):
            x, state, weights, *options = args
            starts = list(state) if function is torch.lstm else [state]

            def run(x, *rest):
                return function(x, rest[:2] if len(starts) == 2 else rest[0], rest[len(starts) :], *options)[0]

            return _Recurrence.apply(run, options[3], x, *starts, *weights), *starts
        if function is torch.Tensor.__setitem__ and isinstance(args[0], Remote) and hasattr(args[1], "__array__"):
            args = (args[0], args[1] if isinstance(args[1], torch.Tensor) else torch.tensor(args[1]), args[2])
        return function(*args, **kwargs)


class _Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


class _Imitated(Placement):
    device = DEVICE

    def __str__(self):
        return str(DEVICE)


@contextmanager
def imitating():
    """Within this, runs choose the imitated device, and `DEVICE` can be named as any other."""
    real = pl.Trainer

    def trainer(**options):
        strategy = SingleDeviceStrategy(DEVICE, accelerator=_Accelerator())
        return real(**{**options, "accelerator": "auto", "strategy": strategy})

    with (
        torch.autograd.set_multithreading_enabled(False),
        _Factories(),
        _Calls(),
        patch.object(Trainer, "place", lambda self: _Imitated()),
        patch("physiofuse.training.fitting.pl", SimpleNamespace(Trainer=trainer)),
    ):
        yield
