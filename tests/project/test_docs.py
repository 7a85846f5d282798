"""The manual and the example settings agree with the code."""

import re
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from aftercast import models, rules
from aftercast.engine.profile import Profile
from aftercast.registry import find_kind
from aftercast.section import Section
from aftercast.settings import Settings, load_settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGE = (ROOT / "docs" / "settings.md").read_text()
METHODS = (ROOT / "docs" / "methods.md").read_text()

SUBTABLES = {
    name: field.annotation
    for name, field in Settings.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Section)
}
TABLES = {"Top level": Settings, "`[[profile]]`": Profile}
TABLES |= {f"`[{name}]`": table for name, table in SUBTABLES.items()}
KINDS = {kind: find_kind(p.__name__, p.KINDS, kind) for p in (models, rules) for kind in p.KINDS}


def documented(heading):
    """Each key in the table under a heading, with its stated default."""
    section = re.search(rf"^##+ [^\n]*{re.escape(heading)}[^\n]*\n(.*?)(?=^##|\Z)", PAGE, re.M | re.S)
    assert section, f"docs/settings.md has no heading {heading}"
    return dict(re.findall(r"^\| `(\w+)` \| (.+?) \|", section[1], re.M))


@pytest.mark.parametrize("heading", TABLES)
def test_every_key_is_documented_with_its_default(heading):
    rows = documented(heading)
    for key, field in TABLES[heading].model_fields.items():
        if key in ("kind", "profile", *SUBTABLES):
            continue
        assert key in rows, f"docs/settings.md lacks {key} under {heading}"
        if field.is_required() or field.default is None:
            assert rows[key] == ("required" if field.is_required() else "unset"), key
        else:
            default = list(field.default) if isinstance(field.default, tuple) else field.default
            assert tomllib.loads(f"value = {rows[key].strip('`')}")["value"] == default, key


def test_no_documented_key_is_unknown():
    for title in re.findall(r"^##+ (.+)", PAGE, re.M):
        known = {key for heading, table in TABLES.items() if heading in title for key in table.model_fields}
        if title.startswith(("`", "Top")):
            assert set(documented(title)) <= known, title


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_and_its_keys_are_documented(kind):
    assert f"| `{kind}` |" in METHODS
    assert [key for key in KINDS[kind].model_fields if f"`{key}`" not in METHODS] == []


@pytest.mark.parametrize("page", [PAGE, METHODS], ids=["settings", "methods"])
def test_the_toml_examples_on_the_page_load(page):
    examples = re.findall(r"```toml\n(.*?)```", page, re.S)
    assert examples
    for example in examples:
        assert Settings.model_validate(tomllib.loads(example)) != Settings()


def test_the_example_file_loads_and_no_profile_hides_another():
    globs = [profile.match for profile in load_settings(ROOT / "config" / "aftercast.toml").profile]
    assert globs[-1] == "*"
    for glob in globs:
        assert next(first for first in globs if fnmatchcase(glob.replace("*", "x"), first)) == glob


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """The anchors that GitHub gives a page's headings. A repeated one is numbered from 1."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {f"{slug}-{n}" if (n := slugs[:i].count(slug)) else slug for i, slug in enumerate(slugs)}


def resolves(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_files_and_headings_that_exist(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))
    assert [link for link in links if not resolves(page, link)] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
