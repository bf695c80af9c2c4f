"""Teaches PyTorch's DataLoader to join `Coefficients`, if PyTorch is in use."""

import dataclasses
import sys
from collections.abc import Sequence
from typing import Any

from gpucodec.training.coefficients import Coefficients, joined


def _collate(items: Sequence[Coefficients], **_: Any) -> Coefficients:
    """Planes of one shape become one tensor. Others stay a list."""
    batch, torch = joined(items), sys.modules["torch"]
    stack = sys.modules["torch.utils.data"].default_collate

    def tensors(planes: Any) -> Any:
        own = list(map(torch.from_dlpack, planes))
        return stack(own) if len({plane.shape for plane in own}) == 1 else own

    return dataclasses.replace(
        batch, y=tensors(batch.y), cb=tensors(batch.cb), cr=tensors(batch.cr)
    )


def register() -> None:
    """Each worker process calls this for itself."""
    if module := sys.modules.get("torch.utils.data._utils.collate"):
        module.default_collate_fn_map.setdefault(Coefficients, _collate)
