"""The comparison of surfaces allows growth, and names every break."""

import pytest

from tests.released.surface.compare import breaks


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"order": ["a", "b"]}, {"order": ["a", "b", "c"]}),
        ({"includes": ["a", "b"]}, {"includes": ["c", "b", "a"]}),
        ({"accepts": ["'auto'", "integer"]}, {"accepts": ["string", "number"]}),
        ({"required": True}, {"default": 1}),
        ({"by keyword": True}, {"by keyword": True, "position": 3}),
        ({"minimum": 1, "maximum": 5, "maxLength": 9}, {"minimum": 0, "maximum": 6}),
        ({"exclusiveMinimum": 0, "exclusiveMaximum": 1}, {"minimum": 0, "maximum": 1}),
    ],
)
def test_an_item_may_grow_but_not_shrink(old, new):
    assert breaks({"x": old}, {"x": new}) == []
    assert breaks({"x": new}, {"x": old})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ({"order": ["a", "b"]}, {"order": ["a", "c", "b"]}, "the order was a b, and is now a c b"),
        ({"accepts": ["'a'", "'b'"]}, {"accepts": ["'a'"]}, "no longer accepts 'b'"),
        ({"default": None}, {"default": 7}, "default was None, and is now 7"),
        ({"position": 1}, {}, "position was 1, and is now 'absent'"),
        ({"labels": ["a"]}, {"labels": ["a", "b"]}, "labels was ['a'], and is now ['a', 'b']"),
        ({}, {"required": True}, "is now required"),
        ({}, {"minimum": 2}, "minimum is tighter: the bounds were {}, and are now {'minimum': 2}"),
    ],
)
def test_a_change_is_named(old, new, message):
    assert breaks({"x": old}, {"x": new}) == [f"x: {message}"]


def test_a_default_of_nan_is_unchanged():
    assert breaks({"x": {"default": float("nan")}}, {"x": {"default": float("nan")}}) == []


def test_a_missing_item_is_named_once():
    assert breaks({"f": {}, "f > a": {}, "g": {}, "g > a": {}}, {"g": {}}) == [
        "f: is missing",
        "g > a: is missing",
    ]


def test_only_a_new_item_may_require_something_new():
    new = {"f": {}, "f > a": {"required": True}, "f > b": {}, "g": {}, "g > a": {"required": True}}
    assert breaks({"f": {}}, new) == ["f > a: is new and required"]
