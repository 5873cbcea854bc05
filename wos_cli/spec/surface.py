"""A spec's `surface`, which puts targets all over the boundary and the interfaces."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer

from wos_cli.spec.fields import Positive, RuleError, describe
from wos_cli.spec.section import Section

_ON = ("true", "yes", "on")
_OFF = ("false", "no", "off")


class SurfaceSpec(Section):
    """Targets all over the boundary and the interfaces, as the nodes of segments or triangles."""

    spacing: Positive | None = Field(
        default=None,
        description="The rough distance between targets. Default: chosen for each part.",
    )
    interfaces: bool = Field(
        default=True, description="Whether the surfaces between materials get targets too."
    )

    @model_serializer(mode="wrap")
    def _without_default(self, serialise: SerializerFunctionWrapHandler) -> Any:
        """Leave out the default `interfaces`, since a spec's JSON names its unfinished solve."""
        return {k: v for k, v in serialise(self).items() if k != "interfaces" or not v}


def _expand_boolean(value: Any) -> Any:
    """Read true as a `surface` with default settings, and false as no `surface`."""
    if isinstance(value, bool | str) and (word := str(value).lower()) in _ON + _OFF:
        return {} if word in _ON else None
    if not isinstance(value, dict | SurfaceSpec | None):
        raise RuleError(f"expected true or {{spacing: h}}, not {describe(value)}.")
    return value


Surface = Annotated[SurfaceSpec | None, BeforeValidator(_expand_boolean)]
