"""Which differences between two surfaces would break a program written against the older one.

A surface maps each item's name to its facts. A name such as `Client > publish > ts` lies within the item
`Client > publish`. How a fact may change depends on its name:

    order                  a list that may grow at its end
    accepts, includes      a list that may grow anywhere
    required, any bound    may loosen or go, but not tighten or appear
    any other              must stay as it is, and may appear
"""

import math

LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaks(old, new):
    """A sentence for each break. What lies within a missing item is not listed as well."""
    found = []
    for name in old | new:
        outer = name.rpartition(" > ")[0]
        if name not in new:
            if outer in new or outer not in old:
                found.append(f"{name}: is missing")
        elif name in old:
            found += [f"{name}: {change}" for change in _changes(old[name], new[name])]
        elif new[name].get("required") and outer in old:
            found.append(f"{name}: is new and required")
    return found


def _changes(old, new):
    if new.get("required") and not old.get("required"):
        yield "is now required"
    old_bounds = _bounds(old)
    for bound, limit in _bounds(new).items():
        if limit < old_bounds.get(bound, math.inf):
            yield f"{bound} is tighter: the bounds were {_as_written(old)}, and are now {_as_written(new)}"
    for fact, was in old.items():
        now = new.get(fact, [] if isinstance(was, list) else "absent")
        if fact == "order":
            if now[: len(was)] != was:
                yield f"the order was {' '.join(was)}, and is now {' '.join(now)}"
        elif fact in ("accepts", "includes"):
            if lost := [one for one in was if one not in now and _wider(one) not in now]:
                yield f"no longer {fact} {', '.join(lost)}"
        elif fact not in ("required", *LOWER, *UPPER) and not _same(was, now):
            yield f"{fact} was {was!r}, and is now {now!r}"


def _same(was, now):
    """A default can be NaN, which equals nothing."""
    return was == now or repr(was) == repr(now)


def _bounds(facts):
    """Each bound as an inclusive one, with lower bounds negated so that a larger number is always looser."""
    found = {}
    for name, limit in _as_written(facts).items():
        signed = -limit if name in LOWER else limit
        if name.startswith("exclusive"):
            name, signed = name.removeprefix("exclusive").lower(), math.nextafter(signed, -math.inf)
        found[name] = signed
    return found


def _as_written(facts):
    return {name: limit for name, limit in facts.items() if name in LOWER + UPPER}


def _wider(accepted):
    """The type that takes in a quoted choice or a narrower type."""
    return "string" if accepted.startswith("'") else {"integer": "number"}.get(accepted)
