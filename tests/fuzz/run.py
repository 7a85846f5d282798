"""Fuzz one target with atheris: `python -m tests.fuzz.run TARGET [libFuzzer's flags]`."""

import sys

import atheris

# numba compiles from bytecode, so only modules without kernels can be instrumented.
MODULES = [
    *(f"aftercast.entries.{name}" for name in ("parser", "timestamps", "output")),
    *(f"aftercast.engine.{name}" for name in ("state.snapshot", "state.stored_layout", "catalogue")),
    *(f"aftercast.stream.{name}" for name in ("storage.records", "storage.export_file", "admin.importing")),
]


def main():
    from tests.fuzz.targets import TARGETS

    target = TARGETS[sys.argv[1]]
    for module in map(sys.modules.get, MODULES):
        for value in list(vars(module).values()):
            if getattr(value, "__module__", None) == module.__name__:
                for member in vars(value).values() if isinstance(value, type) else [value]:
                    if hasattr(function := getattr(member, "__wrapped__", member), "__code__"):
                        atheris.instrument_func(function)
    atheris.Setup([sys.argv[0], "-seed=1", "-max_len=200", "-timeout=60", *sys.argv[2:]], target)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
