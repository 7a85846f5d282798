"""A JSON Schema as items of a surface: each key with its default, bounds and choices."""

import re

from tests.released.surface.compare import LOWER, UPPER

#: Two patterns cannot be compared, so a pattern is recorded as those of these that it matches.
SPELLINGS = ("auto", "90", "1.5h", "1us", "1ms", "1s", "1m", "1min", "1d", "1w", "1mo", "1q", "1y")


def schema_items(name, schema, tables=None, required=False):
    """Items are named by the keys that lead to them, since the names under `$defs` are internal."""
    tables = schema.get("$defs", {}) if tables is None else tables
    schema = _resolved(schema, tables)
    forms = [_resolved(form, tables) for form in schema.get("anyOf", [schema])]
    facts = {"accepts": [one for form in forms for one in _accepted(form)]}
    facts |= {"required": True} if required else {"default": schema.get("default")}
    # Where a key takes one value or a list of them, the list repeats the value's bounds and choices.
    forms = [form for form in forms if form.get("type") != "array"] or forms
    yield name, facts | {bound: form[bound] for form in forms for bound in LOWER + UPPER if bound in form}
    for form in forms:
        yield from _keys(name, form, tables)
        for inner in (form.get("items"), form.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from schema_items(f"{name} > each", inner, tables)
        for case in form.get("allOf", ()):
            kind = case["if"]["properties"]["kind"]
            of_kind = f"{name} > kind {kind.get('anyOf', [kind])[0]['const']}"
            yield of_kind, {}
            yield from _keys(of_kind, _resolved(case["then"], tables), tables, skip="kind")


def _keys(name, table, tables, skip=None):
    for key, schema in table.get("properties", {}).items():
        if key != skip:
            yield from schema_items(f"{name} > {key}", schema, tables, key in table.get("required", ()))


def _resolved(schema, tables):
    return tables[schema["$ref"].rpartition("/")[2]] | schema if "$ref" in schema else schema


def _accepted(form):
    if "enum" in form or "const" in form:
        return list(map(repr, form.get("enum") or [form["const"]]))
    types = form["type"] if isinstance(form["type"], list) else [form["type"]]
    if "pattern" not in form:
        return types
    matched = [repr(spelling) for spelling in SPELLINGS if re.search(form["pattern"], spelling)]
    return [one for one in types if one != "string"] + matched
