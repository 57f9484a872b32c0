"""A second device for tests: an emulated one, or a real GPU under ``make test-gpu``."""

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

aten = torch.ops.aten
EMULATED = torch.device("meta")  # the one other device that every build of torch can name
# As on CUDA, these take their indices or their source from the CPU too.
INDEXING = {aten.index.Tensor, aten.index_put.default, aten.index_put_.default}
INDEXING |= {aten._index_put_impl_.default}


class Elsewhere(torch.Tensor):
    """It holds real values, and refuses what a GPU's tensor would: NumPy, and the CPU's tensors."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        return cls._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device=EMULATED, **layout
        )

    def __init__(self, values):
        self.values = values

    is_meta = False

    def numpy(self, force=False):
        if not force:
            raise TypeError("can't convert an emulated device's tensor to numpy")
        return self.values.numpy(force=True)

    def tolist(self):
        return self.values.tolist()

    def __repr__(self):
        return f"Elsewhere({self.values})"

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return dispatched(function, args, kwargs or {})


def dispatched(function, args, kwargs):
    tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
    there = any(isinstance(x, Elsewhere) for x in tensors)
    if there and function is aten._conj.default:  # at this depth, torch would not heed a lazy one
        return Elsewhere(args[0].values.conj_physical())
    if there and function is not aten.copy_.default:
        checked = [args[0], *args[2:3]] if function in INDEXING else tensors
        if function in INDEXING and not isinstance(args[0], Elsewhere):
            raise RuntimeError(f"{function} indexes a tensor on the CPU from another device")
        if any(x.ndim and not isinstance(x, Elsewhere) for x in checked):
            raise RuntimeError(f"{function} got tensors on two devices")
    if (device := kwargs.get("device")) is not None:
        there, kwargs = torch.device(device) == EMULATED, kwargs | {"device": torch.device("cpu")}
    plain = tree_map(lambda x: x.values if isinstance(x, Elsewhere) else x, (args, kwargs))
    result = function(*plain[0], **plain[1])
    given = {id(x.values if isinstance(x, Elsewhere) else x): x for x in tensors}

    def wrapped(x):
        if function._schema.is_mutable and id(x) in given:
            return given[id(x)]
        return Elsewhere(x) if there and isinstance(x, torch.Tensor) else x

    return tree_map(wrapped, result)


class Operators(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        return dispatched(function, args, kwargs or {})


class Constructors(TorchFunctionMode):
    """Python's lists and numbers become tensors before any operator sees them."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device") == EMULATED:
            return function(*args, **kwargs | {"device": None}).to(EMULATED)
        if function is torch.Tensor.new_tensor and isinstance(args[0], Elsewhere):
            return args[0].values.new_tensor(*args[1:], **kwargs).to(EMULATED)
        if function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__):
            keys = args[1] if isinstance(args[1], tuple) else (args[1],)
            keys = tuple(torch.tensor(x).long() if isinstance(x, list) else x for x in keys)
            values = [torch.tensor(x) if isinstance(x, int | float) else x for x in args[2:]]
            args = args[0], keys, *(x if x.ndim else x.to(args[0].dtype) for x in values)
        return function(*args, **kwargs)


@pytest.fixture(params=["emulated", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    if request.param == "cuda":
        yield torch.device("cuda", 0)
        return
    with Operators(), Constructors():
        yield EMULATED
