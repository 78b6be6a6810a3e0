"""smoskit as a differentiable layer of PyTorch."""

from os import PathLike
from typing import Any

import numpy as np

from smoskit.errors import InputError
from smoskit.inverse.layer import Layer, split_options
from smoskit.model.case import Case

try:
    import torch
except ImportError:
    raise InputError(
        'smoskit.torch needs PyTorch. Install it with: pip install ".[torch]" in the smoskit folder.'
    ) from None


class _Traces(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, layer: Layer, *values: torch.Tensor) -> tuple[torch.Tensor, ...]:
        context.layer, context.like = layer, [(each.dtype, each.device) for each in values]
        dtype = torch.float64 if any(each.dtype == torch.float64 for each in values) else torch.float32
        return tuple(torch.as_tensor(each, dtype=dtype, device=values[0].device) for each in layer.traces())

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *slopes: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        gradients = context.layer.transposed([each.cpu().double().numpy() for each in slopes])
        own = zip(gradients, context.like, strict=True)
        return None, *(torch.as_tensor(each, dtype=dtype, device=device) for each, (dtype, device) in own)


def traces(case: Case | str | PathLike[str], **parameters: Any) -> dict[str, torch.Tensor]:
    """The traces of a case in which these parameters have these values, as a tensor for each field.

    The options of `linearize` may be among the keywords. Double tensors make the precision double by default.
    """
    given, options = split_options(parameters)
    tensors = [
        each if torch.is_tensor(each) else torch.tensor(np.array(each, float)) for each in given.values()
    ]
    if any(torch.is_tensor(each) and each.dtype == torch.float64 for each in given.values()):
        options.setdefault("precision", "double")
    values = {
        name: each.detach().cpu().double().numpy().copy() for name, each in zip(given, tensors, strict=True)
    }
    layer = Layer(case, values, options)
    return dict(zip(layer.fields, _Traces.apply(layer, *tensors), strict=True))
