"""JSON schemas in the plain form that robotics viewers read: no references, one type a field."""

from typing import Any

import msgspec


def flat_schema(struct: type[msgspec.Struct]) -> dict[str, Any]:
    (root,), definitions = msgspec.json.schema_components([struct], ref_template="{name}")
    return _flatten(root, definitions)


def _flatten(schema: dict[str, Any], definitions: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = dict(definitions[schema["$ref"]] if "$ref" in schema else schema)
    flat.pop("discriminator", None)
    if "enum" in flat:
        flat["type"] = "string" if isinstance(flat["enum"][0], str) else "integer"
    if "prefixItems" in flat:
        # Every tuple of the protocol is a pair of like numbers.
        flat["items"] = flat.pop("prefixItems")[0]
    for key in ("items", "additionalProperties"):
        if isinstance(flat.get(key), dict):
            flat[key] = _flatten(flat[key], definitions)
    if "anyOf" in flat:
        flat["anyOf"] = [_flatten(option, definitions) for option in flat["anyOf"]]
    if "properties" in flat:
        fields = {name: _flatten(field, definitions) for name, field in flat["properties"].items()}
        flat["properties"] = {name: field for name, field in fields.items() if "type" in field}
        # A field of several types means the same here, where a simple reader passes over it.
        unions = {f"^{name}$": field for name, field in fields.items() if "type" not in field}
        if unions:
            flat["patternProperties"] = unions
    return flat
