"""JSON Schemas of the entries as Redis holds them, and of the settings file as people write it."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import BeforeValidatorFunctionSchema, NullableSchema

from aftercast import models, rules
from aftercast.api.messages import Alert, Forecast, ModelForecast, Observation, StepForecast
from aftercast.api.outlook import Outlook
from aftercast.engine.profile import MAX_SEASON
from aftercast.engine.sections.kept_outlook import MAX_STEPS
from aftercast.entries.alerts import TIMES, AnomalyAlert, LimitAlert, ToleranceAlert
from aftercast.entries.batch import MAX_VALUE
from aftercast.entries.duration import parse_duration
from aftercast.entries.fields import MAX_NAME_BYTES
from aftercast.entries.output import FIELDS
from aftercast.entries.results import ANOMALY_NUMBERS, NUMBERS
from aftercast.outlook.request import HIGHEST, LOWEST
from aftercast.registry import find_kind
from aftercast.settings import Settings

Schema = dict[str, Any]

_DECIMAL = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_DURATION = r"\s*[0-9]+(\.[0-9]+)?\s*(w|d|h|m|min|s|ms|us)?\s*"
_TEXT = {"type": "string"}
# A stream holds text, and `latest` holds JSON. `pattern` binds only strings, and `minimum` only numbers.
_NUMBER = {"type": ["number", "string"], "pattern": f"^({_DECIMAL}|NaN)$"}
_COUNT = {"type": ["integer", "string"], "pattern": "^[0-9]+$", "minimum": 0}
_TIME = {"type": ["integer", "string"], "pattern": "^(-?[0-9]+|NaN)$"}


def observation() -> Schema:
    number = _NUMBER | {"pattern": rf"^\s*{_DECIMAL}\s*$", "minimum": -MAX_VALUE, "maximum": MAX_VALUE}
    fields = {
        "series": _TEXT | {"minLength": 1, "maxLength": MAX_NAME_BYTES},
        "value": number,
        "ts": {"type": ["number", "string"], "pattern": rf"^\s*({_DECIMAL}\s*$|[0-9]{{4}}[-0-9Ww])"},
    }
    about = "An entry of the input stream. `ts` is ISO 8601 or an epoch number. Other fields are ignored."
    source = number | {"description": "An outside source's forecast of the value."}
    described = _described(fields, Observation)
    # No type is set for these two, since they are ignored where they do not apply.
    described["target_ts"] = {
        "description": "Without a `value`: the time of the step that is planned, as `ts`."
    }
    regressor = {"description": "A regressor's value: a number, true or false."}
    return _entry("observation", about, described, ["series"]) | {
        "patternProperties": {r"^f\.": source, r"^x\.": regressor},
        "anyOf": [
            {"required": ["value"]},
            {"required": ["target_ts"]},
            {"not": {"propertyNames": {"not": {"pattern": r"^f\."}}}},
        ],
    }


def forecast() -> Schema:
    fields: Schema = dict.fromkeys(FIELDS, _TEXT) | dict.fromkeys(NUMBERS, _NUMBER)
    fields |= {"ts": _TIME, "target_ts": _TIME, "n": _COUNT, "anomaly": {"enum": [0, 1, "0", "1"]}}
    nested = {"contentMediaType": "application/json"}
    fields["models"] = nested | {"type": ["object", "string"], "additionalProperties": _of(ModelForecast)}
    fields["path"] = nested | {"type": ["array", "string"], "items": _of(StepForecast)}
    about = "An entry of the output stream, or a value of the hash `latest`. Times are epoch milliseconds."
    required = [name for name in FIELDS if name not in ANOMALY_NUMBERS]  # Older entries have none of those.
    return _entry("forecast", about, _described(fields, Forecast), required)


def rejection() -> Schema:
    fields = {
        "reason": _TEXT | {"pattern": "^[a-z_]+$", "description": "A code, such as bad_value or late."},
        "message": _TEXT | {"description": "The cause, for people."},
        "id": _TEXT | {"pattern": "^[0-9]+-[0-9]+$", "description": "The input entry's ID."},
    }
    about = "An entry of the rejected stream. Its other fields are the input entry's own."
    return _entry("rejection", about, fields, list(fields)) | {"additionalProperties": _TEXT}


def alert() -> Schema:
    fields: Schema = dict.fromkeys([*LimitAlert._fields, *ToleranceAlert._fields], _NUMBER)
    fields |= dict.fromkeys(TIMES, _TIME) | {"series": _TEXT, "n": _COUNT, "cause": _TEXT}
    fields |= {"state": {"enum": ["over", "ok", "start", "end"]}, "kind": {"enum": ["anomaly", "limit"]}}
    fields["measure"] = {"enum": ["mae", "rmse", "mase"]}
    shapes = [
        {"properties": {"state": {"enum": ["over", "ok"]}}, "required": list(ToleranceAlert._fields)},
        {"properties": {"kind": {"const": "anomaly"}}, "required": list(AnomalyAlert._fields)},
        {"properties": {"kind": {"const": "limit"}}, "required": list(LimitAlert._fields)},
    ]
    about = "An entry of the alerts stream. Times are epoch milliseconds."
    return _entry("alert", about, _described(fields, Alert), ["series", "ts", "n", "state"]) | {
        "anyOf": shapes
    }


def outlook() -> Schema:
    time = {"type": ["integer", "null"]}
    numbers = {"type": "array", "items": {"type": "number"}, "minItems": 1, "maxItems": MAX_STEPS}
    origin = {"ts": time, "value": {"type": "number"}, "n": {"type": "integer", "minimum": 1}}
    fields: Schema = {"series": _TEXT, "level": {"type": "number"}}
    fields |= {"ts": numbers | {"items": time}, "step": numbers | {"items": {"type": "integer"}}}
    fields = _described(fields | dict.fromkeys(("forecast", "lower", "upper"), numbers), Outlook)
    fields["ts"]["description"] = "When each step is due; null while that is unknown."
    fields["origin"] = {"type": "object", "properties": origin, "required": list(origin)}
    fields["origin"]["description"] = "The observation that the outlook starts from."
    fields["ahead"] = {"type": ["integer", "string"], "description": "The steps or duration asked for."}
    about = "A value of the hash `outlooks`. Times are epoch milliseconds."
    quantile = numbers | {"description": "Each step's quantile at this level."}
    later = _described({"mean": numbers, "date": numbers | {"items": {"type": ["string", "null"]}}}, Outlook)
    later["warnings"] = {"type": "array", "items": _TEXT, "description": "For people, if there are any."}
    return _entry("outlook", about, fields | later, list(fields)) | {
        "patternProperties": {r"^q0\.[0-9]+$": quantile}
    }


def settings() -> Schema:
    schema = Settings.model_json_schema(schema_generator=_AsWritten)
    tables = schema["$defs"]
    for name, package in (("Model", models), ("Rule", rules)):
        for kind in package.KINDS:
            method = find_kind(package.__name__, package.KINDS, kind)
            tables[f"{name}.{kind}"] = _method(method, kind, grid=package is models)
        tables[name] = _by_kind(name, list(package.KINDS), grid=package is models)
    profile = tables["Profile"]["properties"]
    profile["models"]["minItems"] = 1
    profile["step"]["anyOf"] = [
        {"type": "string", "pattern": rf"^(auto|0\.5mo|{_DURATION}|\s*[0-9]+\s*(y|q|mo)\s*)$"},
        {"type": "number", "exclusiveMinimum": 0},
    ]
    profile["season"]["anyOf"] = [{"const": "auto"}, {"type": "integer", "minimum": 1, "maximum": MAX_SEASON}]
    profile["holidays"]["type"] = ["string", "array"]
    tables["Tolerance"] |= {"minProperties": 1, "maxProperties": 1}
    kept = tables["KeptOutlook"]["properties"]
    duration = {"type": "string", "pattern": rf"^(?=.*[a-z]$)({_DURATION}|\s*[0-9]+\s*(y|q|mo))$"}
    kept["ahead"]["anyOf"] = [{"type": "integer", "minimum": 1, "maximum": MAX_STEPS}, duration]
    tables["WatchedLimit"]["properties"]["within"]["anyOf"] = kept["ahead"]["anyOf"]
    tables["WatchedLimit"] |= {"minProperties": 2, "maxProperties": 2}
    profile["alerts"] |= {"type": ["string", "array"], "pattern": "^(anomaly|limit)$"}
    kept["every"]["anyOf"] = [{"type": "integer", "minimum": 1}, duration]
    kept["quantiles"]["items"] |= {"minimum": LOWEST, "maximum": HIGHEST}
    about = {"title": "Aftercast settings", "description": "The TOML settings file."}
    return {"$schema": GenerateJsonSchema.schema_dialect} | schema | about


class _AsWritten(GenerateJsonSchema):
    """TOML has no null, and a duration can be text."""

    def nullable_schema(self, schema: NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        found = super().default_schema(schema)
        if found.get("default") is None or "$ref" in found:
            found.pop("default", None)
        return found

    def function_before_schema(self, schema: BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        found = super().function_before_schema(schema)
        if schema["function"]["function"] is parse_duration:
            return {"minimum": 0} | found | {"type": ["number", "string"], "pattern": f"^{_DURATION}$"}
        return found

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        # pydantic leaves a bound under its own name when a validator stands between it and the number.
        bounds = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
        return {bounds.get(key, key): value for key, value in super().generate_inner(schema).items()}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _method(method: type[BaseModel], kind: str, grid: bool) -> Schema:
    schema = method.model_json_schema(schema_generator=_AsWritten)
    keys = schema["properties"]
    keys["kind"] = {"const": kind}
    if grid:
        for key, one in keys.items():
            notes = {note: one.pop(note) for note in ("description", "default") if note in one}
            keys[key] = notes | {"anyOf": [one, {"type": "array", "items": one, "minItems": 1}]}
        keys["kind"] = {}  # `_by_kind` has checked it, and it may list other kinds too.
    return schema | {"title": kind}


def _by_kind(name: str, kinds: list[str], grid: bool) -> Schema:
    """Conditions rather than a union, so that a validator names the key at fault."""

    def choice(one: Schema, many: str) -> Schema:
        return {"anyOf": [one, {"type": "array", many: one, "minItems": 1}]} if grid else one

    cases = [
        {
            "if": {"properties": {"kind": choice({"const": kind}, "contains")}, "required": ["kind"]},
            "then": {"$ref": f"#/$defs/{name}.{kind}"},
        }
        for kind in kinds
    ]
    known = {"kind": choice({"enum": kinds}, "items")}
    return {"type": "object", "properties": known, "required": ["kind"], "allOf": cases}


def _of(model: type[BaseModel]) -> Schema:
    names = list(model.model_fields)
    return {"type": "object", "properties": dict.fromkeys(names, _NUMBER), "required": names}


def _described(fields: Schema, model: type[BaseModel]) -> Schema:
    return {name: one | {"description": model.model_fields[name].description} for name, one in fields.items()}


def _entry(name: str, about: str, fields: Schema, required: list[str]) -> Schema:
    head = {"$schema": GenerateJsonSchema.schema_dialect, "title": f"Aftercast {name}", "description": about}
    return head | {"type": "object", "properties": fields, "required": required}
