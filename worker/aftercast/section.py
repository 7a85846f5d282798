"""The base of every table in the settings file."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator


class Section(BaseModel):
    """A frozen table in which an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class InlineTable(Section):
    """A table that is easily mistaken for a plain value. The error then shows how to write it."""

    example: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, given: object) -> object:
        if not isinstance(given, dict | cls):
            raise ValueError(f"expected a table such as {cls.example}")
        return given


class Method(Section):
    """A model or a rule, as a profile names it."""

    #: Settings that bring out each form of the kind. The conformance suite runs them all.
    examples: ClassVar[tuple[dict[str, Any], ...]] = ({},)
    #: Keys that the label leaves out.
    unnamed: ClassVar[tuple[str, ...]] = ()

    kind: str

    @property
    def label(self) -> str:
        """The kind with the parameters that differ from its defaults, such as `ses(alpha=0.3)`."""
        given = self.model_dump(exclude_defaults=True, exclude={"kind", *self.unnamed})
        listed = ",".join(f"{key}={_spell(value)}" for key, value in given.items())
        return f"{self.kind}({listed})" if listed else self.kind


def _spell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
