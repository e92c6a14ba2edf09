"""Behaviours and policies that raise on demand."""

from collections.abc import Collection
from typing import Any, TypeVar, cast

from ...agents.registry import Registry

Plugin = TypeVar("Plugin")


def breakable(registry: Registry, broken: Collection[str]) -> Registry:
    """The same plug-ins, of which a part raises for as long as the caller keeps it in `broken`."""

    def wrap(plugin: type[Plugin], parts: dict[str, str]) -> type[Plugin]:
        def guarded(part: str, method: Any) -> Any:
            def call(*arguments: Any) -> Any:
                if part in broken:
                    raise RuntimeError(f"an injected fault in its {part}")
                return method(*arguments)

            return call

        methods = {
            name: guarded(part, getattr(plugin, name))
            for name, part in parts.items()
            if hasattr(plugin, name)
        }
        return cast(type[Plugin], type(plugin.__name__, (plugin,), methods))

    return Registry(
        {k: wrap(one, {"step": "step", "cost": "cost"}) for k, one in registry.behaviours.items()},
        {
            name: wrap(one, {"choose": "policy", "assign": "policy"})
            for name, one in registry.policies.items()
        },
    )
