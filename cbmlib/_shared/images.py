"""A figure as text that a page can hold."""

import base64
import io
from typing import Any

_OPTIONS = {"png": {}, "webp": {"quality": 85, "method": 2}}  # the default method takes several times as long


def as_base64(figure: Any, kind: str, dpi: int = 170) -> str:
    packed = io.BytesIO()
    figure.savefig(packed, format=kind, dpi=dpi, pil_kwargs=_OPTIONS[kind])
    return base64.b64encode(packed.getvalue()).decode()
